# The workers' entry point in the overlays of compose.yaml. Each overlay mounts its table in /etc/sigstream/tables.
# The files are joined so that the profiles stay in one place. The links keep relative paths valid.
set -e
ln -sf /etc/sigstream/* /tmp/
# Unlike cat, awk ends a last line that has no line break.
awk 1 /etc/sigstream/sigstream.toml /etc/sigstream/tables/*.toml > "$SIGSTREAM_CONFIG"
exec sigstream "$@"
