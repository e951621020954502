"""Build a set of hashidx shards from Parquet or CSV, on Spark 4.1 or later with PyArrow.

    spark-submit spark_build.py INPUT SET --key COLUMN --value COLUMN --shards N

SET is the path of the manifest, on a file system that the driver and all executors mount
at the same place. The shards go in a new folder beside it. docs/shards.md has the rest.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path

import pyarrow as pa  # type: ignore[import-untyped]
import pyarrow.compute as pc  # type: ignore[import-untyped]
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

MOST_SHARDS = 16_384
# An executor's error reaches the driver as text, in a stack trace. This finds ours in it.
CAUSE = re.compile(r"(?:^|Error: |\] )((?:idxtool|hashidx): .*)")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("input", help="a file, folder or pattern that Spark can read")
    parser.add_argument("set", help="the manifest to write")
    parser.add_argument("--key", required=True, metavar="COLUMN")
    parser.add_argument("--value", required=True, metavar="COLUMN")
    parser.add_argument("--shards", required=True, type=int, metavar="N")
    parser.add_argument("--format", choices=["parquet", "csv"], help="the default is csv if INPUT has .csv in its name")
    parser.add_argument("--idxtool", default="idxtool", metavar="PATH", help="on the driver and on the executors")
    parser.add_argument("--compress", action="store_true", help="as for idxtool build")
    parser.add_argument("--memory", default="256MiB", metavar="SIZE", help="as for idxtool build, for each task")
    args = parser.parse_args(argv)
    if not 1 <= args.shards <= MOST_SHARDS:
        parser.error(f"--shards must be from 1 to {MOST_SHARDS}")
    if "://" in args.set:
        parser.error("SET must be a path on a shared file system; upload the result afterwards")
    args.format = args.format or ("csv" if ".csv" in Path(args.input).name.lower() else "parquet")
    return args


def read(spark: SparkSession, args: argparse.Namespace) -> DataFrame:
    if args.format == "parquet":
        return spark.read.parquet(args.input)
    # RFC 4180, strictly. With pruning, Spark would not notice a row with too many cells.
    spark.conf.set("spark.sql.csv.parser.columnPruning.enabled", "false")
    rows = spark.read.csv(args.input, header=True, escape='"', multiLine=True, mode="FAILFAST", enforceSchema=False)
    return rows.select(*(F.coalesce(column(c), F.lit("")).alias(c) if c != args.key else column(c) for c in rows.columns))


def column(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def as_bytes(rows: DataFrame, name: str, role: str) -> Column:
    """Numbers and dates become text first: Spark would hash their own encoding, which no reader has."""
    kind = dict(rows.dtypes).get(name)
    if kind is None:
        raise ValueError(f"hashidx: the input has no column {name!r}; it has {', '.join(rows.columns)}")
    data = column(name) if kind == "binary" else column(name).cast("string").cast("binary")
    return F.when(data.isNull(), F.raise_error(f"hashidx: a row has a null {role} in column {name!r}")).otherwise(data)


def shuffled(rows: DataFrame, args: argparse.Namespace) -> DataFrame:
    """Partition i has the records of shard i, as cdb text, which holds any bytes."""
    pairs = rows.select(as_bytes(rows, args.key, "key").alias("k"), as_bytes(rows, args.value, "value").alias("v"))
    lengths = F.format_string("+%d,%d:", F.length("k"), F.length("v")).cast("binary")
    shard = F.pmod(F.xxhash64("k"), F.lit(args.shards)).cast("int")
    return pairs.repartitionById(args.shards, shard).select(F.concat(lengths, "k", F.lit(b"->"), "v", F.lit(b"\n")))


def shard_name(number: int) -> str:
    return f"{number:05}.idx"


def run(command: list[str], folder: Path | None = None, chunks: Iterable[bytes] = ()) -> None:
    with tempfile.TemporaryFile() as messages:
        with (
            contextlib.suppress(BrokenPipeError),  # the tool has failed, and says why
            subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stderr=messages, bufsize=1 << 20) as tool,
        ):
            assert tool.stdin
            tool.stdin.writelines(chunks)
        if tool.wait() != 0:
            messages.seek(0)
            raise RuntimeError(messages.read().decode(errors="replace") or f"idxtool: exit status {tool.returncode}")


def build_shard(folder: Path, args: argparse.Namespace, batches: Iterable[pa.RecordBatch]) -> Iterable[pa.RecordBatch]:
    """A task may run twice, even at once: idxtool writes the same bytes, whole or not at all."""

    def text() -> Iterable[bytes]:
        for batch in batches:  # joined by Arrow, since a Python object for each row would cost most of the time
            records = batch.column(0)
            yield pc.binary_join(pa.ListArray.from_arrays([0, len(records)], records), pa.scalar(b"", records.type))[0].as_py()
        yield b"\n"  # without which idxtool refuses the input, so a task that dies writes nothing

    task = TaskContext.get()
    assert task
    path = folder / shard_name(task.partitionId())
    options = ["--format", "cdb", "--quiet", "--memory", args.memory] + ["--compress"] * args.compress
    run([args.idxtool, "build", str(path), *options], chunks=text())
    return iter(())


def build(spark: SparkSession, args: argparse.Namespace) -> None:
    """Each build has a folder of its own, so the last set is untouched until the manifest is written."""
    tool, manifest = shutil.which(args.idxtool), Path(args.set).resolve()
    if tool is None:
        raise ValueError(f"hashidx: cannot run {args.idxtool}; give its path with --idxtool")
    records = shuffled(read(spark, args), args)
    folder = manifest.with_name(f"{manifest.stem}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{uuid.uuid4().hex[:8]}")
    folder.mkdir(parents=True)
    try:
        records.mapInArrow(partial(build_shard, folder, args), "none int").collect()
        run([str(Path(tool).absolute()), "manifest", str(manifest), *map(shard_name, range(args.shards))], folder)
    except BaseException:
        if not (manifest.is_file() and folder.name.encode() in manifest.read_bytes()):  # published after all
            for _ in range(5):  # a task that is still running may add a file meanwhile
                shutil.rmtree(folder, ignore_errors=True)
        raise


def explain(error: Exception) -> str:
    """Find the cause, less idxtool's advice on a flag and a line number that mean nothing here."""
    cause = CAUSE.search(str(error))
    if cause is None:
        return str(error)
    return re.sub(r"^.*(duplicate key .*) \(first .*", r"hashidx: \1; drop the duplicates first", cause[1])


def main() -> None:
    args = parse(sys.argv[1:])
    with SparkSession.builder.appName("hashidx").getOrCreate() as spark:
        try:
            build(spark, args)
        except Exception as error:
            sys.exit(explain(error))


if __name__ == "__main__":
    main()
