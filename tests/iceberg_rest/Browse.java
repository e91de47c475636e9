import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.SQLException;

/** Prints what a JDBC tool's browser finds in the catalog "lake": Browse HOST:PORT. */
public class Browse {
  public static void main(String[] args) throws SQLException {
    var url = "jdbc:arrow-flight-sql://" + args[0] + "/?useEncryption=false";
    try (var connection = DriverManager.getConnection(url)) {
      var about = connection.getMetaData();
      print(about.getCatalogs(), "TABLE_CAT");
      print(about.getSchemas("lake", null), "TABLE_SCHEM");
      print(about.getTables("lake", "shop", null, new String[] {"TABLE"}), "TABLE_NAME");
      print(about.getColumns("lake", "shop.eu", "returns", null), "COLUMN_NAME");
      var count = "SELECT count(*) AS n FROM \"lake\".\"shop.eu\".\"returns\"";
      print(connection.createStatement().executeQuery(count), "n");
    }
  }

  static void print(ResultSet rows, String column) throws SQLException {
    while (rows.next()) {
      System.out.print(rows.getString(column) + " ");
    }
    System.out.println();
    rows.close();
  }
}
