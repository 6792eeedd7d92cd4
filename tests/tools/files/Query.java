import htsjdk.samtools.SamInputResource;
import htsjdk.samtools.SamReaderFactory;
import java.net.URL;

/** Prints two regions of the BAM file at a URL, and its unplaced records, through its index. */
class Query {
    public static void main(String[] arguments) throws Exception {
        var bam = SamInputResource.of(new URL(arguments[0])).index(new URL(arguments[0] + ".bai"));
        try (var reader = SamReaderFactory.makeDefault().open(bam)) {
            for (var name : new String[] {"a", "b", "*"}) {
                int start = name.equals("a") ? 33000 : 1;
                try (var found = name.equals("*") ? reader.queryUnmapped() : reader.query(name, start, start + 900, false)) {
                    found.forEachRemaining(record -> System.out.print(record.getSAMString()));
                }
            }
        }
    }
}
