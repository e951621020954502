"""Try spark_build.py on many inputs in one Spark session. spark-check.sh runs this in an empty folder."""

import csv
import json
import subprocess
from pathlib import Path

from pyspark.sql import SparkSession

import spark_build

Pairs = dict[bytes, bytes]

# Runs idxtool, and then fails if that was the first build of shard 1, so that Spark runs the task again.
FAILS_ONCE = """#!/bin/sh
idxtool "$@" || exit
case $2 in */00001.idx) echo built >>"$0.log" && test "$(wc -l <"$0.log")" -gt 1 ;; esac
"""


def idxtool(*args: str, given: bytes = b"") -> bytes:
    return subprocess.run(["idxtool", "--quiet", *args], input=given, stdout=subprocess.PIPE, check=True).stdout


def shards_of(manifest: str) -> list[Path]:
    return [Path(manifest).parent / shard["name"] for shard in json.loads(Path(manifest).read_text())["shards"]]


def expect(manifest: str, want: Pairs, shards: int, *flags: str) -> None:
    """The set has the pairs, and each shard has the bytes that build --shard gives it."""
    text = b"".join(b"+%d,%d:%s->%s\n" % (len(k), len(v), k, v) for k, v in want.items()) + b"\n"
    idxtool("build", "whole.idx", "--format", "cdb", "--min-keys", "0", given=text)
    idxtool("verify", manifest)
    idxtool("diff", manifest, "whole.idx")
    assert len(shards_of(manifest)) == shards
    for i, path in enumerate(shards_of(manifest)):
        idxtool("build", "one.idx", "whole.idx", "--shard", f"{i}/{shards}", "--min-keys", "0", *flags)
        assert path.read_bytes() == Path("one.idx").read_bytes(), f"{path} differs from build --shard"


def build(spark: SparkSession, source: str, manifest: str, shards: int, *flags: str) -> None:
    argv = [str(Path(source).absolute()), manifest, "--key", "k", "--value", "v", "--shards", str(shards), *flags]
    spark_build.build(spark, spark_build.parse(argv))


def parquet(spark: SparkSession, name: str, rows: list[tuple[object, object]], schema: str) -> str:
    spark.createDataFrame(rows, schema).write.parquet(str(Path(name).absolute()))
    return name


def binary_pairs_and_a_task_that_runs_twice(spark: SparkSession) -> None:
    want = {bytes([i % 256]) * (i // 256 + 1) * 7: bytes(range(i % 256)) for i in range(2000)}
    want |= {b"": b"the empty key", b"\n+1,1:a->b\n\n": b"\xff\x00\r\n"}
    tool = Path("fails-once").absolute()
    tool.write_text(FAILS_ONCE)
    tool.chmod(0o755)
    source = parquet(spark, "binary", list(want.items()), "k binary, v binary")
    build(spark, source, "out/binary.json", 3, "--idxtool", str(tool), "--compress")
    assert Path("fails-once.log").read_text() == "built\nbuilt\n"
    expect("out/binary.json", want, 3, "--compress")


def numbers_and_empty_shards(spark: SparkSession) -> None:
    build(spark, parquet(spark, "numbers", [(-7, 1.5), (10**12, 2.0)], "k long, v double"), "out/numbers.json", 5)
    expect("out/numbers.json", {b"-7": b"1.5", b"1000000000000": b"2.0"}, 5)


def quoted_csv(spark: SparkSession) -> None:
    want = {"007": "", "猫": 'a "cat",\nin two lines', " padded ": "back\\slash\\"}
    with Path("quoted.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("id.no", "v"), *want.items()])
    build(spark, "quoted.csv", "out/quoted.json", 2, "--key", "id.no")
    expect("out/quoted.json", {k.encode(): v.encode() for k, v in want.items()}, 2)


def failures_publish_nothing(spark: SparkSession) -> None:
    Path("ragged.csv").write_text("k,v,w\na,1,2,3\n")
    before = {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}
    for source, flags, says in [
        (parquet(spark, "twice", [("a", "1"), ("b", "2"), ("a", "3")], "k string, v string"), [], 'hashidx: duplicate key "a";'),
        (parquet(spark, "null", [("a", "1"), (None, "2")], "k string, v string"), [], "hashidx: a row has a null key in column 'k'"),
        ("null", ["--key", "v", "--value", "k"], "hashidx: a row has a null value in column 'k'"),
        ("null", ["--key", "id"], "hashidx: the input has no column 'id'; it has k, v"),
        ("ragged.csv", [], "MALFORMED"),
    ]:
        try:
            build(spark, source, "out/numbers.json", 2, *flags)
        except Exception as error:
            assert says in spark_build.explain(error), spark_build.explain(error)
        else:
            raise AssertionError(f"{source} was accepted")
        assert before == {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}


def main() -> None:
    with SparkSession.builder.getOrCreate() as spark:
        spark.sparkContext.setLogLevel("OFF")  # the failures are meant
        for case in binary_pairs_and_a_task_that_runs_twice, numbers_and_empty_shards, quoted_csv, failures_publish_nothing:
            case(spark)
            print("ok", case.__name__, flush=True)


if __name__ == "__main__":
    main()
