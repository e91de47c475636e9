package hangar;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotNull;

import java.io.BufferedReader;
import java.io.IOException;
import java.net.URI;
import java.net.URLEncoder;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import org.apache.arrow.flight.Location;

/** Hangar processes with the sample tables, started by the Python tests' own program. */
final class Testbed implements AutoCloseable {
  static final int ROWS = 24_000;
  static final String HUGE = "x".repeat(5 << 20);

  final URI url;
  private final String token;
  private final String ca;
  private final Process process;
  private final BufferedReader output;

  Testbed(int nodes, boolean secure, String... flags) throws IOException {
    var command = new ArrayList<>(List.of("python3", "../python/testbed.py", "--nodes=" + nodes));
    command.addAll(List.of(flags));
    if (secure) {
      command.add("--secure");
    }
    process = new ProcessBuilder(command).redirectError(ProcessBuilder.Redirect.INHERIT).start();
    output = process.inputReader(UTF_8);
    String first = output.readLine();
    assertNotNull(first, "the testbed did not start; scripts/test sets up what it needs");
    url = URI.create(first);
    token = output.readLine();
    ca = output.readLine();
  }

  HangarClient client() throws IOException {
    var location = new Location(url);
    return token.isEmpty()
        ? new HangarClient(location, null, null)
        : new HangarClient(location, token, Path.of(ca));
  }

  Connection jdbc() throws SQLException {
    String options =
        token.isEmpty()
            ? "useEncryption=false"
            : "user=me&password=" + token + "&tlsRootCerts=" + URLEncoder.encode(ca, UTF_8);
    return DriverManager.getConnection(
        "jdbc:arrow-flight-sql://" + url.getAuthority() + "/?" + options);
  }

  void killLastNode() throws IOException {
    process.getOutputStream().write('\n');
    process.getOutputStream().flush();
    assertEquals("killed", output.readLine());
  }

  @Override
  public void close() throws IOException, InterruptedException {
    process.getOutputStream().close();
    process.waitFor();
  }
}
