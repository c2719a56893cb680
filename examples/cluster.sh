#!/usr/bin/env bash
# Starts three etcd members and two gateways on loopback, and shows a take-over.
#
#   examples/cluster.sh          leaves them running until Ctrl-C
#   examples/cluster.sh --once   stops them when it has shown that
#
# Needs etcd (Debian: etcd-server). SIPINX names the program, and PORTS ten free ports.
set -euo pipefail

case "${1:-}" in
    "" | --once) ;;
    *) echo "usage: $0 [--once]" >&2 && exit 2 ;;
esac

built="$(dirname "$0")/../target/release/sipinx"
sipinx="${SIPINX:-$(if [[ -x $built ]]; then realpath "$built"; else echo sipinx; fi)}"
for program in etcd "$sipinx"; do
    command -v "$program" >/dev/null || { echo "$0: $program is not installed" >&2 && exit 1; }
done

read -ra ports <<<"${PORTS:-25379 25380 25381 25382 25383 25384 25060 25062 25080 25082}"
declare -A sip=([a]="${ports[6]}" [b]="${ports[7]}") admin=([a]="${ports[8]}" [b]="${ports[9]}")
declare -A pid=()
folder="$(mktemp -d)"

clean_up() {
    for process in "${pid[@]}"; do
        { kill -9 "$process" && wait "$process"; } 2>/dev/null || true
    done
    rm -rf "$folder"
}
trap clean_up EXIT

client_url() { echo "http://127.0.0.1:${ports[$1]}"; }
peer_url() { echo "http://127.0.0.1:${ports[$1 + 3]}"; }

start_etcd() {
    etcd --name "etcd$1" --data-dir "$folder/etcd$1" \
        --listen-client-urls "$(client_url "$1")" --advertise-client-urls "$(client_url "$1")" \
        --listen-peer-urls "$(peer_url "$1")" --initial-advertise-peer-urls "$(peer_url "$1")" \
        --initial-cluster "etcd0=$(peer_url 0),etcd1=$(peer_url 1),etcd2=$(peer_url 2)" \
        >"$folder/etcd$1.log" 2>&1 &
    pid[etcd$1]=$!
}

start_gateway() {
    cat >"$folder/$1.toml" <<EOF
[node]
number = "7000"
data_dir = "$1"
hosting_pool = "710000-719999"
home = ["5"]

[sip]
domain = "example.test"
listen = ["udp://127.0.0.1:${sip[$1]}", "tcp://127.0.0.1:${sip[$1]}"]

[admin]
listen = "127.0.0.1:${admin[$1]}"
token = "example"

[cluster]
etcd = ["$(client_url 0)", "$(client_url 1)", "$(client_url 2)"]
name = "example"
member = "$1"
EOF
    "$sipinx" run --config "$folder/$1.toml" >"$folder/$1.log" 2>&1 &
    pid[$1]=$!
}

# Waits until a gateway's log has these words.
await() {
    for _ in {1..1200}; do
        grep -qs "$2" "$folder/$1.log" && return
        kill -0 "${pid[$1]}" 2>/dev/null || break
        sleep 0.05
    done
    echo "$0: gateway $1 did not say \"$2\"" >&2
    tail -n 5 "$folder"/*.log >&2
    exit 1
}

# Runs a command with a gateway's configuration, and shows it.
on() {
    printf '\n$ sipinx %s --config %s.toml\n' "${*:2}" "$1"
    (cd "$folder" && "$sipinx" "${@:2}" --config "$1.toml")
}

echo "Starting three etcd members and two gateways in $folder"
for member in 0 1 2; do start_etcd "$member"; done
start_gateway a
await a "ready to serve"
start_gateway b
await b "is a standby"
on a cluster status

printf 'number,password,name\n5001,secret,Front desk\n' >"$folder/users.csv"
on a users import users.csv

printf '\n$ kill -9 %s    # gateway a\n' "${pid[a]}"
killed="${EPOCHREALTIME/[.,]/}"
{ kill -9 "${pid[a]}" && wait "${pid[a]}"; } 2>/dev/null || true
await b "ready to serve"
echo "Gateway b took over after $(((${EPOCHREALTIME/[.,]/} - killed) / 1000)) ms."
on b show users

rm "$folder/a.log"
start_gateway a
await a "is a standby"
on a cluster hand-over --to a

[[ ${1:-} == --once ]] && exit
cat <<EOF

Register a phone as 5001@example.test, password "secret". The consoles' token is "example".
  a: SIP at 127.0.0.1:${sip[a]}, console at http://127.0.0.1:${admin[a]}, process ${pid[a]}
  b: SIP at 127.0.0.1:${sip[b]}, console at http://127.0.0.1:${admin[b]}, process ${pid[b]}
  etcd: processes ${pid[etcd0]}, ${pid[etcd1]} and ${pid[etcd2]}
Configurations and logs are in $folder. Ctrl-C stops everything.
EOF
wait
