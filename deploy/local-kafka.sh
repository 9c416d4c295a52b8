#!/usr/bin/env bash
# A single-node Apache Kafka on loopback, from its Maven artifacts. Needs Java 17 and Maven.
#
#   local-kafka.sh fetch                           download the jars, and print their folder
#   local-kafka.sh run FOLDER [PORT] [CONTROLLER]  run in the foreground, keeping its data in FOLDER
#
# Lines in FOLDER/extra.properties override the settings below. Arguments after CONTROLLER go to the storage
# formatter (--add-scram, for one). FOLDER/classes is on the class path, for a policy of your own.
set -euo pipefail

version=4.1.2
jars=${XDG_CACHE_HOME:-$HOME/.cache}/sigstream/kafka-$version

fetch() {
  [ -d "$jars" ] && return
  mkdir -p "$(dirname "$jars")"
  local work
  work=$(mktemp -d "$jars.XXXXXX")
  cat > "$work/pom.xml" <<POM
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>$version</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
POM
  mvn --quiet --batch-mode --file "$work/pom.xml" dependency:copy-dependencies -DoutputDirectory="$work/jars" >&2
  [ -d "$jars" ] || mv "$work/jars" "$jars"
  rm -r "$work"
}

run() {
  local folder=$1 port=${2:-9092} controller=${3:-9093}
  shift $(($# < 3 ? $# : 3))
  mkdir -p "$folder"
  folder=$(cd "$folder" && pwd)
  touch "$folder/extra.properties"
  cat - "$folder/extra.properties" > "$folder/server.properties" <<PROPERTIES
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:$controller
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:$port,CONTROLLER://127.0.0.1:$controller
advertised.listeners=PLAINTEXT://127.0.0.1:$port
log.dirs=$folder/data
auto.create.topics.enable=false
group.initial.rebalance.delay.ms=0
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
log.cleaner.dedupe.buffer.size=16777216
PROPERTIES
  # shellcheck disable=SC2206
  local java=(java -Xmx768m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 ${KAFKA_JAVA_OPTIONS:-}
    -Dorg.slf4j.simpleLogger.defaultLogLevel=warn -cp "$jars/*:$folder/classes")
  [ -f "$folder/data/meta.properties" ] ||
    "${java[@]}" kafka.tools.StorageTool format --cluster-id c2lnc3RyZWFtLWxvY2FsLQ --config "$folder/server.properties" "$@"
  exec "${java[@]}" kafka.Kafka "$folder/server.properties"
}

case "${1:-}:$#" in
  fetch:1) fetch && echo "$jars" ;;
  run:[2-9]*) fetch && run "${@:2}" ;;
  *) sed -n '2,8s/^# \?//p' "$0" >&2 && exit 2 ;;
esac
