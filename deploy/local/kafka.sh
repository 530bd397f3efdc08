#!/bin/sh
# A throw-away Apache Kafka on 127.0.0.1:9092, for a machine with Java 17 and Maven but no Docker. Ctrl-C stops it.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
trap 'exit 0' INT TERM
cd "$folder"

for tool in java mvn; do
  command -v "$tool" >/dev/null || { echo "error: $tool is not installed" >&2 && exit 2; }
done
echo "Fetching Kafka with Maven."
mvn -B -q -f "$root/testbed/pom.xml" dependency:build-classpath -Dmdep.outputFile="$folder/classpath"
CLASSPATH=$(cat classpath)
export CLASSPATH

cat >server.properties <<END
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:29092
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:9092,CONTROLLER://127.0.0.1:29092
advertised.listeners=PLAINTEXT://127.0.0.1:9092
log.dirs=data
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
group.initial.rebalance.delay.ms=0
END
kafka() { java -Xmx768m -Dorg.slf4j.simpleLogger.defaultLogLevel=warn "$@"; }
kafka kafka.tools.StorageTool format -t "$(kafka kafka.tools.StorageTool random-uuid)" -c server.properties >/dev/null
echo "Starting Kafka on 127.0.0.1:9092. Its data goes when it stops."
kafka kafka.Kafka server.properties
