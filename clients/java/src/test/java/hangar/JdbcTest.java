package hangar;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static org.junit.jupiter.params.provider.Arguments.arguments;

import java.lang.reflect.InvocationTargetException;
import java.math.BigDecimal;
import java.sql.Array;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.Date;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Time;
import java.sql.Timestamp;
import java.sql.Types;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Calendar;
import java.util.List;
import java.util.TimeZone;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.Arguments;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

/** Types, parameters and metadata through the JDBC driver, on the tables of typed_tables.py. */
@Timeout(120)
class JdbcTest {
  private static final Timestamp MOMENT = Timestamp.valueOf("2026-01-02 03:04:05");
  private static final Timestamp LATER = Timestamp.valueOf("2026-01-02 03:04:05.679");
  private static final Time TIME = Time.valueOf("03:04:05");
  private static final Date DAY = Date.valueOf("2026-01-02");

  private static Testbed testbed;
  private static Connection jdbc;

  @BeforeAll
  static void start() throws Exception {
    testbed = new Testbed(1, false, "--typed");
    jdbc = testbed.jdbc();
  }

  @AfterAll
  static void stop() throws Exception {
    try (Testbed last = testbed) {
      jdbc.close();
    }
  }

  private static String text(Object value) throws SQLException {
    if (value instanceof Array array) {
      return Arrays.deepToString((Object[]) array.getArray());
    }
    return value instanceof byte[] bytes ? Arrays.toString(bytes) : String.valueOf(value);
  }

  /** The values of all rows, in order, with spaces between them. */
  private static String query(String sql, Object... values) throws SQLException {
    try (var statement = jdbc.prepareStatement(sql)) {
      for (int i = 0; i < values.length; i++) {
        statement.setObject(i + 1, values[i]);
      }
      List<String> cells = new ArrayList<>();
      try (var rows = statement.executeQuery()) {
        while (rows.next()) {
          for (int i = 1; i <= rows.getMetaData().getColumnCount(); i++) {
            cells.add(text(rows.getObject(i)));
          }
        }
      }
      return String.join(" ", cells);
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          kinds | flag | true
          kinds | i8 | 44
          kinds | i16 | -32768
          kinds | i32 | 7
          kinds | i64 | -9223372036854775808
          kinds | u8 | 255
          kinds | u16 | 65535
          kinds | u32 | 4294967295
          kinds | u64 | 18446744073709551615
          kinds | f16 | 1.5
          kinds | f32 | 0.10000000149011612
          kinds | f64 | 0.1
          kinds | d32 | 1234.5
          kinds | d128 | -0.25
          kinds | d256 | 11111111111111111111111111111111111111111111111.125
          kinds | words | név
          kinds | large_words | név
          kinds | category | red
          kinds | bytes | [0, -1]
          kinds | fixed_bytes | [0, -1]
          kinds | day | 2026-01-02
          kinds | day64 | 2026-01-02
          kinds | time_ms | 03:04:05
          kinds | time_us | 03:04:05
          kinds | time_ns | 03:04:05
          kinds | ts_s | 2026-01-02 03:04:05.0
          kinds | ts_ms | 2026-01-02 03:04:05.0
          kinds | ts_us | 2026-01-02 03:04:05.678901
          kinds | ts_ns | 2026-01-02 03:04:05.678901
          kinds | span | PT36H
          kinds | nothing | null
          kinds | list | [255, null]
          kinds | large_list | [a, b]
          kinds | vector | [0.5, 2.0]
          kinds | lists | [[1], [2,3]]
          kinds | record | {"n":18446744073709551615,"s":"a"}
          kinds | pairs | {"a":4294967295}
          annotated | key | a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11
          annotated | doc | {"a":1}
          annotated | anything | {"a":1}
          annotated | period | P14M3D PT4S
          """)
  void everyTypeComesThroughWithItsNull(String table, String column, String value)
      throws SQLException {
    assertEquals(value + " null", query("SELECT \"%s\" FROM %s ORDER BY id".formatted(column, table)));
    try (var listed = jdbc.getMetaData().getColumns(null, "public", table, column)) {
      assertTrue(listed.next());
    }
  }

  @Test
  void aCountStaysALong() throws SQLException {
    try (var statement = jdbc.createStatement();
        var rows = statement.executeQuery("SELECT row_number() OVER () FROM annotated")) {
      assertTrue(rows.next());
      assertEquals(1L, rows.getObject(1));
    }
    assertEquals("18446744073709551615", query("SELECT 18446744073709551615"));
  }

  static Stream<Arguments> conditions() {
    return Stream.of(
        arguments("ts_s = ?", MOMENT, "1"),
        arguments("ts_ms = ?", MOMENT, "1"),
        arguments("ts_us < ?", LATER, "1"),
        arguments("ts_us < ?", MOMENT, ""),
        arguments("ts_ns < ?", LATER, "1"),
        arguments("ts_ns > ?", LATER, ""),
        arguments("ts_us < ?", Timestamp.valueOf("9999-12-31 00:00:00"), "1"),
        arguments("ts_ns < ?", Timestamp.valueOf("9999-12-31 00:00:00"), "1"),
        arguments("ts_us > ? - INTERVAL '1 second'", LATER, "1"),
        arguments("? BETWEEN ts_ms AND ts_us", MOMENT, "1"),
        arguments("ts_ms = coalesce(?, ts_us)", MOMENT, "1"),
        arguments("ts_ms + ? > ts_us", "1 second", "1"),
        arguments("time_ms = ?", TIME, "1"),
        arguments("time_us = ?", TIME, "1"),
        arguments("time_ns = ?", TIME, "1"),
        arguments("day = ?", DAY, "1"),
        arguments("day64 = ?", DAY, "1"),
        arguments("day = CAST(? AS DATE)", "2026-01-02", "1"),
        arguments("day + ? = DATE '2026-01-05'", 3, "1"),
        arguments("span = ?", "36 hours", "1"),
        arguments("i8 = ?", 300, ""),
        arguments("i8 < ?", 300, "1"),
        arguments("i32 = ?", (1L << 32) + 7, ""),
        arguments("i32 < CAST(? AS DOUBLE)", 7.5, "1"),
        arguments("u8 = ?", -1, ""),
        arguments("u32 = ?", 4294967295L, "1"),
        arguments("u64 = ?", new BigDecimal("18446744073709551615"), "1"),
        arguments("f16 = ?", 1.5, "1"),
        arguments("f32 = ?", 0.1f, "1"),
        arguments("d128 = ?", new BigDecimal("-0.25"), "1"),
        arguments("d256 = ?", "1".repeat(47) + ".125", "1"),
        arguments("category = ?", "red", "1"),
        arguments("bytes = ?", new byte[] {0, -1}, "1"),
        arguments("fixed_bytes = ?", new byte[] {0, -1}, "1"),
        arguments("? IN (i32, i8)", 44, "1"),
        arguments("?", true, "1 2"));
  }

  @ParameterizedTest
  @MethodSource("conditions")
  void aParameterMeetsAColumnWithItsOwnValue(String condition, Object value, String ids)
      throws SQLException {
    assertEquals(ids, query("SELECT id FROM kinds WHERE " + condition + " ORDER BY id", value));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          SELECT * FROM range(9) LIMIT ? | 0 1
          SELECT * FROM range(4) OFFSET ? | 2 3
          SELECT coalesce(?, 1) | 2
          SELECT coalesce(i32, ?) FROM kinds ORDER BY id | 7 2
          SELECT nullif(id, ?) FROM kinds ORDER BY id | 1 null
          SELECT greatest(?, id) FROM kinds ORDER BY id | 2 2
          SELECT CASE WHEN flag THEN ? ELSE 0 END FROM kinds ORDER BY id | 2 0
          SELECT CASE id WHEN ? THEN 'y' ELSE 'n' END FROM kinds ORDER BY id | n y
          SELECT CAST(? AS INT) | 2
          SELECT substr('abc', ?) | bc
          SELECT left('abc', ?) | ab
          SELECT round(f64 / 3, ?) FROM kinds WHERE flag | 0.03
          SELECT sqrt(?) > 1.4 | true
          SELECT lag(value, ?) OVER (ORDER BY value) FROM range(3) | null null 0
          SELECT ntile(?) OVER (ORDER BY value) FROM range(2) | 1 2
          """)
  void anIntegerIsTakenWhereTheStatementWantsANumber(String sql, String cells) throws SQLException {
    assertEquals(cells, query(sql, 2));
  }

  @Test
  void aZonedTimestampComesThroughAsAnInstant() throws SQLException {
    try (var statement = jdbc.createStatement();
        var rows = statement.executeQuery("SELECT ts_zoned FROM kinds ORDER BY id")) {
      assertTrue(rows.next());
      assertEquals(Instant.parse("2026-01-02T03:04:05.678901Z"), rows.getObject(1, Instant.class));
      assertTrue(rows.next());
      assertEquals(null, rows.getObject(1, Instant.class));
    }
  }

  @Test
  void otherParametersAreText() throws SQLException {
    assertEquals("a B cd", query("SELECT ?, upper(?), concat('c', ?)", "a", "b", "d"));
    assertEquals("2026-01-02 03:04:05.0", query("SELECT to_timestamp(?)", "2026-01-02T03:04:05"));
    var error = assertThrows(Exception.class, () -> query("SELECT span = ? FROM kinds", "soon"));
    assertTrue(error.getMessage().contains("parameter $1 cannot be read"), error.getMessage());
  }

  @Test
  void anInsertStoresWhatWasBound() throws SQLException {
    var utc = Calendar.getInstance(TimeZone.getTimeZone("UTC"));
    var instant = Instant.parse("2026-01-02T03:04:05.679Z");
    try (var insert = jdbc.prepareStatement("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)")) {
      insert.setInt(1, 1);
      insert.setInt(2, 100);
      insert.setTimestamp(3, LATER);
      insert.setTimestamp(4, LATER);
      insert.setTimestamp(5, Timestamp.from(instant), utc);
      insert.setTime(6, TIME);
      insert.setDate(7, DAY);
      assertEquals(1, insert.executeUpdate());
      insert.setInt(2, 300);
      var error = assertThrows(Exception.class, insert::executeUpdate);
      assertTrue(error.getMessage().contains("300"), error.getMessage());
    }
    assertEquals(
        "100 %s %s 03:04:05 2026-01-02".formatted(LATER, LATER),
        query("SELECT i8, ts_us, ts_ns, time_us, day FROM events"));
    try (var select = jdbc.prepareStatement("SELECT ts_zoned FROM events WHERE ts_zoned = ?")) {
      select.setTimestamp(1, Timestamp.from(instant), utc);
      try (var rows = select.executeQuery()) {
        assertTrue(rows.next());
        assertEquals(instant, rows.getObject(1, Instant.class));
      }
    }
  }

  @Test
  void decimalsReportTheirPrecisionAndScale() throws SQLException {
    try (var statement = jdbc.prepareStatement("SELECT d128, d256 FROM kinds")) {
      var prepared = statement.getMetaData();
      try (var rows = statement.executeQuery()) {
        for (var columns : List.of(prepared, rows.getMetaData())) {
          assertEquals(List.of(12, 2), List.of(columns.getPrecision(1), columns.getScale(1)));
          assertEquals(List.of(50, 3), List.of(columns.getPrecision(2), columns.getScale(2)));
        }
      }
    }
  }

  @Test
  void noQuestionThatReachesTheServerThrows() throws Exception {
    DatabaseMetaData database = jdbc.getMetaData();
    List<String> failures = new ArrayList<>();
    for (var method : DatabaseMetaData.class.getDeclaredMethods()) {
      var types = List.of(method.getParameterTypes());
      if (types.stream().allMatch(int.class::equals)) {
        boolean isLevel = method.getName().equals("supportsTransactionIsolationLevel");
        int argument = isLevel ? Connection.TRANSACTION_NONE : ResultSet.TYPE_FORWARD_ONLY;
        try {
          var answer = method.invoke(database, types.stream().map(it -> argument).toArray());
          if (answer instanceof ResultSet rows) {
            rows.close();
          }
        } catch (InvocationTargetException error) {
          // The driver leaves ten methods unwritten, and asks the server nothing for them.
          if (!"todo: implement this method".equals(error.getCause().getMessage())) {
            failures.add(method.getName() + ": " + error.getCause());
          }
        }
      }
    }
    assertEquals(List.of(), failures);

    assertTrue(database.supportsGroupBy() && database.supportsFullOuterJoins());
    assertTrue(database.supportsUnionAll() && database.supportsSubqueriesInExists());
    assertTrue(database.supportsResultSetType(ResultSet.TYPE_FORWARD_ONLY));
    assertFalse(database.supportsConvert() || database.supportsConvert(Types.INTEGER, Types.CHAR));
    assertFalse(database.supportsPositionedUpdate() || database.supportsTransactions());
    assertEquals(Connection.TRANSACTION_NONE, database.getDefaultTransactionIsolation());
  }
}
