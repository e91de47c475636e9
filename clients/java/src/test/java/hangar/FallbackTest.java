package hangar;

import static org.junit.jupiter.api.Assertions.assertEquals;

import org.apache.arrow.flight.FlightDescriptor;
import org.apache.arrow.flight.FlightInfo;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

class FallbackTest {
  @Test
  @Timeout(120)
  void anotherNodeAnswersForAHolderThatHasDied() throws Exception {
    try (Testbed testbed = new Testbed(3, false);
        HangarClient hangar = testbed.client()) {
      FlightInfo info = hangar.plan(FlightDescriptor.path("items"));
      assertEquals(3, info.getEndpoints().size());
      testbed.killLastNode();
      assertEquals(Testbed.ROWS, ClientsTest.rowsOf(hangar, info).size());
    }
  }
}
