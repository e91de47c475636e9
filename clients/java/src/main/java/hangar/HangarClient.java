package hangar;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorCompletionService;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Consumer;
import org.apache.arrow.flight.CallOption;
import org.apache.arrow.flight.FlightCallHeaders;
import org.apache.arrow.flight.FlightClient;
import org.apache.arrow.flight.FlightDescriptor;
import org.apache.arrow.flight.FlightEndpoint;
import org.apache.arrow.flight.FlightInfo;
import org.apache.arrow.flight.FlightRuntimeException;
import org.apache.arrow.flight.FlightStream;
import org.apache.arrow.flight.HeaderCallOption;
import org.apache.arrow.flight.Location;
import org.apache.arrow.flight.LocationSchemes;
import org.apache.arrow.memory.BufferAllocator;
import org.apache.arrow.memory.RootAllocator;
import org.apache.arrow.util.AutoCloseables;
import org.apache.arrow.vector.VectorSchemaRoot;

/** Reads a Hangar table from all of its holders at once, with the stock Flight client. */
public final class HangarClient implements AutoCloseable {
  private static final int PARALLEL_READS = 16;

  private final BufferAllocator allocator = new RootAllocator();
  private final Map<Location, FlightClient> clients = new ConcurrentHashMap<>();
  private final Location entry;
  private final byte[] roots;
  private final CallOption headers;

  /** Talks to any one node. The token and the PEM file of the CA may be null. */
  public HangarClient(Location entry, String token, Path tlsCa) throws IOException {
    this.entry = entry;
    this.roots = tlsCa == null ? null : Files.readAllBytes(tlsCa);
    FlightCallHeaders sent = new FlightCallHeaders();
    if (token != null) {
      sent.insert("authorization", "Bearer " + token);
    }
    this.headers = new HeaderCallOption(sent);
  }

  /** The endpoints of a path, or of a JSON command with a table, columns and a filter. */
  public FlightInfo plan(FlightDescriptor descriptor) {
    return client(entry).getInfo(descriptor, headers);
  }

  /**
   * Reads every endpoint in parallel. The consumer is called from several threads, and a batch is
   * valid only during the call.
   */
  public void read(FlightInfo info, Consumer<VectorSchemaRoot> consumer)
      throws ExecutionException, InterruptedException {
    ExecutorService pool = Executors.newFixedThreadPool(PARALLEL_READS);
    try {
      var reads = new ExecutorCompletionService<Long>(pool);
      for (FlightEndpoint endpoint : info.getEndpoints()) {
        reads.submit(() -> readEndpoint(endpoint, consumer));
      }
      for (int left = info.getEndpoints().size(); left > 0; left--) {
        reads.take().get();
      }
    } finally {
      pool.shutdownNow();
      pool.awaitTermination(1, TimeUnit.MINUTES);
    }
  }

  private long readEndpoint(FlightEndpoint endpoint, Consumer<VectorSchemaRoot> consumer)
      throws Exception {
    List<Location> locations = new ArrayList<>(endpoint.getLocations());
    locations.removeIf(location -> usesTls(entry) && !usesTls(location));
    // Any node answers any ticket.
    locations.add(entry);
    FlightRuntimeException failure = null;
    for (Location location : locations) {
      long batches = 0;
      try (FlightStream stream = client(location).getStream(endpoint.getTicket(), headers)) {
        for (; stream.next(); batches++) {
          consumer.accept(stream.getRoot());
        }
        return batches;
      } catch (FlightRuntimeException error) {
        if (batches > 0) {
          // Another location would repeat the rows that the consumer has.
          throw error;
        }
        failure = error;
      }
    }
    throw failure;
  }

  private FlightClient client(Location location) {
    return clients.computeIfAbsent(
        location,
        key -> {
          FlightClient.Builder builder = FlightClient.builder(allocator, key);
          if (roots != null) {
            builder.trustedCertificates(new ByteArrayInputStream(roots));
          }
          return builder.build();
        });
  }

  private static boolean usesTls(Location location) {
    return LocationSchemes.GRPC_TLS.equals(location.getUri().getScheme());
  }

  @Override
  public void close() throws Exception {
    List<AutoCloseable> all = new ArrayList<>(clients.values());
    all.add(allocator);
    AutoCloseables.close(all);
  }

  /** Counts the rows of a table or a JSON command. HANGAR_TOKEN and HANGAR_TLS_CA are optional. */
  public static void main(String[] args) throws Exception {
    if (args.length != 2) {
      System.err.println("usage: HangarClient URL TABLE|JSON");
      System.exit(2);
    }
    FlightDescriptor descriptor =
        args[1].startsWith("{")
            ? FlightDescriptor.command(args[1].getBytes(UTF_8))
            : FlightDescriptor.path(args[1]);
    String ca = System.getenv("HANGAR_TLS_CA");
    String token = System.getenv("HANGAR_TOKEN");
    try (var hangar =
        new HangarClient(new Location(args[0]), token, ca == null ? null : Path.of(ca))) {
      AtomicLong rows = new AtomicLong();
      hangar.read(hangar.plan(descriptor), batch -> rows.addAndGet(batch.getRowCount()));
      System.out.println(rows + " rows");
    }
  }
}
