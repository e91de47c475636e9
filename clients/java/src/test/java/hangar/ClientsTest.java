package hangar;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.math.BigDecimal;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.time.OffsetDateTime;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import org.apache.arrow.flight.FlightDescriptor;
import org.apache.arrow.flight.FlightInfo;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.AfterParameterizedClassInvocation;
import org.junit.jupiter.params.BeforeParameterizedClassInvocation;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.provider.CsvSource;

@ParameterizedClass(name = "{0} nodes, TLS and a token: {1}")
@CsvSource({"1,false", "1,true", "3,false", "3,true"})
@Timeout(120)
class ClientsTest {
  private static Testbed testbed;
  private static Connection jdbc;

  @Parameter(0)
  int nodes;

  @Parameter(1)
  boolean secure;

  @BeforeParameterizedClassInvocation
  static void start(int nodes, boolean secure) throws Exception {
    testbed = new Testbed(nodes, secure);
    jdbc = testbed.jdbc();
  }

  @AfterParameterizedClassInvocation
  static void stop() throws Exception {
    try (Testbed last = testbed) {
      jdbc.close();
    }
  }

  /** Each row as text, by its id, which must not repeat. */
  static Map<Long, String> rowsOf(HangarClient hangar, FlightInfo info) throws Exception {
    Map<Long, String> rows = new ConcurrentSkipListMap<>();
    hangar.read(
        info,
        batch -> {
          assertEquals(info.getSchemaOptional().orElseThrow(), batch.getSchema());
          for (int row = 0; row < batch.getRowCount(); row++) {
            List<Object> values = new ArrayList<>();
            for (var vector : batch.getFieldVectors()) {
              values.add(vector.getObject(row));
            }
            assertNull(rows.put((Long) values.get(0), values.toString()));
          }
        });
    return rows;
  }

  private static Map<Long, String> flight(String json) throws Exception {
    try (HangarClient hangar = testbed.client()) {
      return rowsOf(hangar, hangar.plan(FlightDescriptor.command(json.getBytes(UTF_8))));
    }
  }

  private static List<String> column(ResultSet rows, String name) throws SQLException {
    try (rows) {
      List<String> values = new ArrayList<>();
      while (rows.next()) {
        values.add(rows.getString(name));
      }
      return values;
    }
  }

  private static List<String> column(Connection connection, String sql, String name)
      throws SQLException {
    try (var statement = connection.createStatement()) {
      return column(statement.executeQuery(sql), name);
    }
  }

  @Test
  void flightReadsEveryTypeAndEveryRowOnce() throws Exception {
    Map<Long, String> rows = flight("{\"table\": \"items\"}");
    assertEquals(Testbed.ROWS, rows.size());
    assertEquals(
        "[22, név 22!!, 0.22, 1767225622000000, green, [\"tag22\"], {\"x\":22,\"label\":\"p22\"}]",
        rows.get(22L));
  }

  @Test
  void flightReadsAnEmptyResultAndAFiveMebibyteValue() throws Exception {
    assertEquals(Collections.emptyMap(), flight("{\"table\": \"items\", \"filter\": \"id < 0\"}"));
    assertTrue(flight("{\"table\": \"huge\"}").get(1L).equals("[1, " + Testbed.HUGE + "]"));
  }

  @Test
  void jdbcReadsEveryType() throws Exception {
    try (var statement = jdbc.createStatement();
        var rows = statement.executeQuery("SELECT * FROM items WHERE id IN (21, 22) ORDER BY id")) {
      assertTrue(rows.next());
      assertNull(rows.getString("name"));
      assertTrue(rows.next());
      assertEquals("név 22!!", rows.getString("name"));
      assertEquals(new BigDecimal("0.22"), rows.getBigDecimal("price"));
      assertEquals(
          OffsetDateTime.parse("2026-01-01T09:00:22+09:00"),
          rows.getObject("seen", OffsetDateTime.class));
      assertEquals("green", rows.getString("colour"));
      assertEquals("tag22", ((Object[]) rows.getArray("tags").getArray())[0].toString());
      assertEquals("{\"x\":22,\"label\":\"p22\"}", rows.getObject("point").toString());
      assertFalse(rows.next());
    }
  }

  @Test
  void jdbcReadsAllRowsNoneAndAFiveMebibyteValue() throws Exception {
    assertEquals(Testbed.ROWS, column(jdbc, "SELECT id FROM items", "id").size());
    assertEquals(List.of(), column(jdbc, "SELECT id FROM items WHERE id < 0", "id"));
    List<String> bodies = column(jdbc, "SELECT body FROM huge ORDER BY id", "body");
    assertTrue(bodies.equals(List.of(Testbed.HUGE, "small")));
  }

  @Test
  void jdbcRunsAPreparedQueryAsAQueryEachTimeItIsBound() throws Exception {
    String sql = "SELECT id FROM items WHERE id = ? OR name = ? OR price = ? ORDER BY id";
    try (var statement = jdbc.prepareStatement(sql)) {
      for (long id : new long[] {7, 8}) {
        statement.setLong(1, id);
        statement.setString(2, "név 1!");
        statement.setBigDecimal(3, new BigDecimal("0.03"));
        assertEquals(List.of("1", "3", "" + id), column(statement.executeQuery(), "id"));
      }
    }
  }

  @Test
  void jdbcRunsUpdatesAndKeepsSettingsToItsOwnConnection() throws Exception {
    try (Connection mine = testbed.jdbc();
        var statement = mine.createStatement()) {
      assertFalse(statement.execute("SET hangar.result_ttl = '7s'"));
      assertEquals(List.of("7s"), column(mine, "SHOW hangar.result_ttl", "value"));
      assertEquals(List.of("5m"), column(jdbc, "SHOW hangar.result_ttl", "value"));
      assertEquals(0, statement.executeUpdate("CACHE TABLE huge"));
      var error = assertThrows(SQLException.class, () -> column(mine, "SELECT cost FROM items", ""));
      assertTrue(error.getMessage().contains("cost"), error.getMessage());
    }
  }

  @Test
  void jdbcToolsCanBrowseTheCatalog() throws Exception {
    var catalog = jdbc.getMetaData();
    assertEquals("Hangar", catalog.getDatabaseProductName());
    assertEquals("\"", catalog.getIdentifierQuoteString());
    assertTrue(catalog.getSQLKeywords().contains("UNCACHE"));
    assertTrue(column(catalog.getSchemas(), "TABLE_SCHEM").contains("public"));
    assertEquals(
        List.of("huge", "items"),
        column(catalog.getTables(null, "public", "%", new String[] {"TABLE"}), "TABLE_NAME"));
    assertArrayEquals(
        new String[] {"id", "body"},
        column(catalog.getColumns(null, "public", "huge", "%"), "COLUMN_NAME").toArray());
    assertEquals(List.of(), column(catalog.getPrimaryKeys(null, "public", "huge"), "COLUMN_NAME"));
    assertEquals(List.of(), column(catalog.getImportedKeys(null, "public", "huge"), "FK_NAME"));
  }
}
