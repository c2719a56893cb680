#!/bin/bash
# Runs the recipes for Asterisk, as the voicemail and as the trunk, against a real one. It needs root,
# on Debian. An argument picks tests by part of their name.
#
# Debian 12 has no Asterisk, so the first run installs Debian unstable's in a folder of its own:
# ASTERISK_ROOT, or target/asterisk. That takes about 600 MB. Unstable moves, so CI leaves this out.
set -euo pipefail
cd "$(dirname "$0")/.."
export ASTERISK_ROOT=${ASTERISK_ROOT:-$PWD/target/asterisk}

if [ ! -x "$ASTERISK_ROOT/usr/sbin/asterisk" ]; then
    command -v debootstrap >/dev/null || apt-get install -y debootstrap
    # shellcheck disable=SC2016 # apt expands it.
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    debootstrap --variant=minbase sid "$ASTERISK_ROOT" ${mirror:+"$mirror"}
    printf '#!/bin/sh\nexit 101\n' >"$ASTERISK_ROOT/usr/sbin/policy-rc.d"
    chmod +x "$ASTERISK_ROOT/usr/sbin/policy-rc.d"
    DEBIAN_FRONTEND=noninteractive chroot "$ASTERISK_ROOT" \
        apt-get install -y --no-install-recommends asterisk
fi
# Without this, Asterisk asks DNS for its own name.
echo "127.0.0.1 localhost $(hostname)" >"$ASTERISK_ROOT/etc/hosts"
chroot "$ASTERISK_ROOT" asterisk -V

cargo test --test program --no-run
# Asterisk opens two wildcard sockets whatever it is told, so it gets a network of loopback alone.
exec unshare --net sh -c 'ip link set lo up && exec "$@"' sh \
    cargo test --offline --test program "${1:-::asterisk::}" -- --ignored
