#!/bin/sh
# Lints and type-checks the Spark job, runs it on two executor processes, and reads the set
# from the disk and from an S3 server. Needs micromamba, curl, and SeaweedFS's weed.
# shellcheck source=scripts/common.sh
. "$(dirname "$0")/common.sh"
need micromamba curl weed

prefix=${XDG_CACHE_HOME:-$HOME/.cache}/hashidx-ci/spark
[ -x "$prefix/bin/spark-submit" ] || micromamba create -q -y -p "$prefix" -c conda-forge pyspark=4.1.2 openjdk=21 ruff mypy
export PATH="$tmp/bin:$prefix/bin:$PATH" JAVA_HOME="$prefix/lib/jvm" PYSPARK_PYTHON="$prefix/bin/python" PYTHONDONTWRITEBYTECODE=1

echo "== lint"
ruff check --no-cache --line-length 140 --select E,F,W,I,B,UP,ANN,SIM,PTH --config 'src = ["scripts"]' scripts/spark_*.py
ruff format --no-cache --line-length 140 --diff scripts/spark_*.py
mypy --strict --cache-dir "$prefix/mypy-cache" scripts/spark_*.py

go build -o "$tmp/bin/" ./cmd/idxtool
cd "$tmp"

# A local cluster keeps its work under SPARK_HOME, so give it one that goes with $tmp.
mkdir spark
ln -s "$(python -c 'import pyspark; print(pyspark.__path__[0])')"/* spark/
rm -f spark/work
export SPARK_HOME="$tmp/spark" SPARK_SCALA_VERSION=2.13 SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_HOSTNAME=127.0.0.1 SPARK_LOCAL_DIRS="$tmp/spark/local"

submit() {
	quick_start="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
	spark-submit --master 'local-cluster[2,1,1024]' --conf spark.ui.enabled=false --conf spark.task.maxFailures=2 \
		--conf spark.scheduler.minRegisteredResourcesRatio=1 --conf spark.scheduler.maxRegisteredResourcesWaitingTime=300s \
		--conf spark.cores.max=2 --driver-java-options "$quick_start" --conf "spark.executor.extraJavaOptions=$quick_start" \
		"$@" 2>spark.log || {
		tail -n 60 spark.log >&2
		fail "spark-submit failed"
	}
}

echo "== odd inputs and failures"
submit --py-files "$root/scripts/spark_build.py" "$root/scripts/spark_check.py"

echo "== as a user would"
awk 'BEGIN { print "id,name"; for (i = 0; i < 50000; i++) printf "user-%d,name of user %d\n", i, i }' >users.csv
submit "$root/scripts/spark_build.py" "$tmp/users.csv" "$tmp/sets/users.json" --key id --value name --shards 7
for executor in 0 1; do
	grep -q "Finished task .*(executor $executor)" spark.log || fail "executor $executor ran no task"
done
idxtool -q build users.idx users.csv --key id --value name
for i in 0 1 2 3 4 5 6; do
	idxtool -q build one.idx users.csv --key id --value name --shard "$i/7"
	cmp one.idx sets/users-*/0000"$i".idx
done

read_set() {
	idxtool verify "$1"
	idxtool diff "$1" users.idx
	[ "$(idxtool get "$1" user-4711)" = "name of user 4711" ] || fail "$1 gives a wrong value"
}
read_set sets/users.json

echo "== from SeaweedFS"
port=$((31000 + $$ % 200 * 8)) # below those that Linux hands out, and above those of the tests
mkdir weed
echo '{"identities": [{"name": "anonymous", "actions": ["Admin", "Read", "Write"]}]}' >s3.json
weed server -dir=weed -ip=127.0.0.1 -ip.bind=127.0.0.1 -master.volumeSizeLimitMB=64 -master.telemetry=false \
	-s3 -s3.config=s3.json -s3.port.iceberg=0 \
	-s3.port=$port -s3.port.grpc=$((port + 1)) -master.port=$((port + 2)) -master.port.grpc=$((port + 3)) \
	-volume.port=$((port + 4)) -volume.port.grpc=$((port + 5)) -filer.port=$((port + 6)) -filer.port.grpc=$((port + 7)) >weed.log 2>&1 &
weed=$!
trap 'kill -9 $weed; wait; rm -rf "$tmp"' EXIT
bucket=http://127.0.0.1:$port/sets
put() { curl -fsS -o /dev/null --noproxy '*' --retry 90 --retry-delay 1 --retry-all-errors -X PUT "$@" 2>curl.log || fail "$(tail curl.log weed.log)"; }
put "$bucket"
for file in sets/users-*/*.idx sets/users.json; do # the manifest last
	put -T "$file" "$bucket/${file#sets/}"
done
read_set "$bucket/users.json"
