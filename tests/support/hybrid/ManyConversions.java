import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import org.campagnelab.goby.modes.SAMToCompactMode;
import org.campagnelab.goby.util.dynoptions.DynamicOptionRegistry;

/**
 * Runs the original Goby's sam-to-compact for each line of a file, since Java takes longer to start than to convert.
 * A line has a file to make on success, the values of -x, and then the other arguments.
 */
public class ManyConversions {
    public static void main(String[] arguments) throws Exception {
        DynamicOptionRegistry.autoRegister();
        for (String line : Files.readAllLines(Path.of(arguments[0]))) {
            String[] words = line.split("\t");
            DynamicOptionRegistry.parseCommandLineOptions(words[1].split(" "));
            new SAMToCompactMode().configure(Arrays.copyOfRange(words, 2, words.length)).execute();
            Files.createFile(Path.of(words[0]));
        }
        System.exit(0);
    }
}
