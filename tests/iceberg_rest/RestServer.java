import jakarta.servlet.http.HttpServletRequest;
import jakarta.servlet.http.HttpServletResponse;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Map;
import java.util.function.Consumer;
import org.apache.iceberg.inmemory.InMemoryCatalog;
import org.apache.iceberg.rest.HTTPRequest;
import org.apache.iceberg.rest.RESTCatalogAdapter;
import org.apache.iceberg.rest.RESTCatalogServlet;
import org.apache.iceberg.rest.RESTResponse;
import org.apache.iceberg.rest.credentials.ImmutableCredential;
import org.apache.iceberg.rest.responses.ConfigResponse;
import org.apache.iceberg.rest.responses.ErrorResponse;
import org.apache.iceberg.rest.responses.LoadTableResponse;
import org.eclipse.jetty.ee10.servlet.ServletContextHandler;
import org.eclipse.jetty.ee10.servlet.ServletHolder;
import org.eclipse.jetty.http.UriCompliance;
import org.eclipse.jetty.server.HttpConnectionFactory;
import org.eclipse.jetty.server.Server;

/**
 * Iceberg's own REST servlet on loopback: RestServer S3_ENDPOINT KEY SECRET. It prints its URL, and
 * stops when its input ends.
 *
 * <p>Three things are added to it: it wants the token that it issues to the client "me", it asks
 * for pages of two names, and it vends the S3 keys, which it says are good for two seconds.
 */
public class RestServer {
  public static void main(String[] args) throws Exception {
    var catalog = new InMemoryCatalog();
    catalog.initialize("lake", Map.of("warehouse", "s3://lake"));
    var adapter =
        new RESTCatalogAdapter(catalog) {
          @Override
          protected <T extends RESTResponse> T execute(
              HTTPRequest request,
              Class<T> type,
              Consumer<ErrorResponse> errors,
              Consumer<Map<String, String>> headers) {
            T response = super.execute(request, type, errors, headers);
            if (response instanceof ConfigResponse config) {
              return type.cast(paged(config));
            }
            if (request.method() == HTTPRequest.HTTPMethod.GET
                && response instanceof LoadTableResponse table) {
              return type.cast(vending(table, args));
            }
            return response;
          }
        };
    var servlet =
        new RESTCatalogServlet(adapter) {
          @Override
          protected void doGet(HttpServletRequest request, HttpServletResponse response)
              throws IOException {
            var token = request.getHeader("Authorization");
            if ("Bearer client-credentials-token:sub=me".equals(token)) {
              super.doGet(request, response);
            } else {
              response.setStatus(401);
            }
          }
        };
    var context = new ServletContextHandler();
    context.addServlet(new ServletHolder(servlet), "/*");
    var server = new Server(new InetSocketAddress("127.0.0.1", 0));
    // Nested namespaces have separators that Jetty would refuse in a path.
    var http = server.getConnectors()[0].getConnectionFactory(HttpConnectionFactory.class);
    http.getHttpConfiguration().setUriCompliance(UriCompliance.UNSAFE);
    context.getServletHandler().setDecodeAmbiguousURIs(true);
    server.setHandler(context);
    server.start();
    System.out.println("http://127.0.0.1:" + server.getURI().getPort());
    System.in.readAllBytes();
    server.stop();
  }

  static ConfigResponse paged(ConfigResponse config) {
    return ConfigResponse.builder()
        .withOverrides(config.overrides())
        .withEndpoints(config.endpoints())
        .withDefault("rest-page-size", "2")
        .build();
  }

  static LoadTableResponse vending(LoadTableResponse table, String[] s3) {
    var keys =
        ImmutableCredential.builder()
            .prefix(table.tableMetadata().location())
            .putConfig("s3.access-key-id", s3[1])
            .putConfig("s3.secret-access-key", s3[2])
            .putConfig("s3.session-token-expires-at-ms", "" + (System.currentTimeMillis() + 2000));
    return LoadTableResponse.builder()
        .withTableMetadata(table.tableMetadata())
        .addConfig("s3.endpoint", s3[0])
        .addCredential(keys.build())
        .build();
  }
}
