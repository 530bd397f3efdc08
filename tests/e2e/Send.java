import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Arguments: brokers, topic, key. Each line of input is a compression codec, a space and a value. */
public class Send {
    public static void main(String[] arguments) throws Exception {
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        for (String line; (line = input.readLine()) != null; ) {
            String[] parts = line.split(" ", 2);
            Map<String, Object> config = Map.of("bootstrap.servers", arguments[0], "compression.type", parts[0]);
            try (var producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer())) {
                System.out.println(producer.send(new ProducerRecord<>(arguments[1], arguments[2], parts[1])).get().partition());
            }
        }
    }
}
