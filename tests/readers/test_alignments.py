"""SAM and BAM in the shapes that tools and people leave them in."""

import bz2
import gzip
import lzma
import re

import pysam
import pytest

import twoway_dist as tw

HEADER = "@HD\tVN:1.6\n@SQ\tSN:chr1\tLN:1000\n"
PROGRAM = "@PG\tID:aligner\tCL:aligner -x 1,2,3\n"


def record(position, flag=0, chrom="chr1", mate=0, length=0, tags=""):
    mate_chrom = "=" if mate else "*"
    return f'r\t{flag}\t{chrom}\t{position}\t30\t4M\t{mate_chrom}\t{mate}\t{length}\tACGT\t"#,;{tags}\n'


READS = record(1) + record(451) + record(461)
COUNTS = [1, 0, 2, 0, 0]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="reads", as_bam=False, pack=bytes):
        path = tmp_path / name
        path.write_text(text)
        if as_bam:
            path.write_bytes(pysam.view("-b", str(path)))
        path.write_bytes(pack(path.read_bytes()))
        return path

    return save


def counted(path, **options):
    """The array, and the one note that reading it gives."""
    with pytest.warns(tw.TwowayWarning) as notes:
        data = tw.read(path, **(options or {"window": 200}))
    (note,) = (note for note in notes if note.category is not ResourceWarning)  # as other tests are collected
    return data, str(note.message)


@pytest.mark.parametrize(
    "text",
    [
        PROGRAM + HEADER + READS,
        "@CO\ta comment\n" * 9000 + HEADER + READS,
        HEADER + READS.replace("\n", "\tML:B:C" + ",25" * 40_000 + "\n"),
        (HEADER + READS).replace("\n", "\r\n"),
        HEADER + READS.rstrip(),
    ],
    ids=["program", "comments", "array", "crlf", "unended"],
)
def test_shapes_of_sam(text, saved):
    assert counted(saved(text))[0].values.tolist() == [COUNTS]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("content", ["sam", "bam", "bam without blocks"])
def test_any_compression(content, pack, saved):
    unpack = gzip.decompress if content == "bam without blocks" else bytes
    path = saved(HEADER + READS, as_bam=content != "sam", pack=lambda data: pack(unpack(data)))
    assert counted(path)[0].values.tolist() == [COUNTS]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(tw.InputError, match="truncated or damaged"):
        tw.read(path, window=200)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_sam_saved_on_windows(encoding, saved):
    path = saved(HEADER + READS, pack=lambda data: data.decode().encode(encoding))
    assert counted(path)[0].values.tolist() == [COUNTS]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (READS, "no @SQ lines.*samtools view -h"),
        (PROGRAM + READS, "no @SQ lines"),
        (PROGRAM + record(0, 4, "*"), "must be aligned first"),
        (HEADER + READS + record(5)[:14], "line 6: .* cut short"),
        (HEADER + READS + "[main] Real time: 3 sec\n" + READS, "line 6: .*main.* no SAM record"),
        (HEADER.replace("LN:1000", "") + READS, "faulty SAM header"),
    ],
)
def test_faulty_sam_is_refused_for_its_cause(text, cause, saved):
    with pytest.raises(tw.InputError, match=cause):
        tw.read(saved(text), window=200)


@pytest.mark.parametrize("as_bam", [False, True])
def test_every_record_is_counted_or_left_out_for_a_cause(as_bam, saved):
    first = record(101, 99, mate=397, length=300)
    second = record(397, 147, mate=101, length=-300)
    for lines in [first], [second], [first, second], [first, second, second, record(1, 4)]:
        data, note = counted(saved(HEADER + "".join(lines), as_bam=as_bam))
        assert data.values.tolist() == [[0, 1, 0, 0, 0]]
        left_out = re.findall(r"\d+", note.partition("left out")[2])
        assert 1 + sum(map(int, left_out)) == len(lines)


def test_a_read_shifted_off_its_chromosome_counts_at_the_end(saved):
    windows = saved("chr1\t0\t200\nchr1\t800\t1000\n", "windows.bed")
    path = saved(HEADER + record(5, 16) + record(501) + record(991), as_bam=True)
    assert counted(path, windows=windows)[0].values.tolist() == [[1, 1]]
    tags = saved("chr1\t990\t994\tN\t1000\t+\n", "tags")
    assert counted(tags, windows=windows, shift=100, chrom_sizes={"1": 1000})[0].values.tolist() == [[0, 1]]
    windows.write_text("chr1\t0\t200\nchr1\t800\t995\n")
    assert counted(path, windows=windows)[0].values.tolist() == [[1, 0]]


def test_two_mitochondria_stay_apart(saved):
    header = "@SQ\tSN:chrM\tLN:171\n@SQ\tSN:chrMT\tLN:169\n"
    path = saved(header + record(1, chrom="chrM") + 2 * record(1, chrom="chrMT"), as_bam=True)
    data, _ = counted(path)
    assert data.chrom.values.tolist() == ["chrM", "chrMT"]
    assert data.values.tolist() == [[1, 2]]
    for sizes, count in ({"chrM": 171}, 1), ({"chrMT": 169}, 2), ({"MT": 169}, 2):
        assert counted(path, window=200, chrom_sizes=sizes)[0].values.tolist() == [[count]]
    other = saved("@SQ\tSN:MT\tLN:169\n" + record(1, chrom="MT"), "other")
    assert counted([other, path])[0].values.tolist() == [[0, 1], [1, 2]]


def test_many_files_give_one_note(saved):
    paths = [saved(HEADER + READS + record(1, 1024) + record(1) * n, f"{n}.sam") for n in range(8)]
    _, note = counted(paths)
    assert re.fullmatch(
        r"8 files: counted 52 .*left out 8 duplicate; the fewest counted are 3, in .*0.sam", note
    )
