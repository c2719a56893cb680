#!/bin/sh
# Builds the Debian package into target/debian, and prints its path.
# Usage: packaging/build-deb.sh [PROGRAM]. Without PROGRAM, it builds the release first.
set -eu
umask 022
program=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."
if [ -z "$program" ]; then
    cargo build --release --locked
    program=$PWD/target/release/sipinx
fi
version=$("$program" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/sipinx
share=$root/usr/share

install -D -s -m 0755 "$program" "$root/usr/bin/sipinx"
install -D -m 0644 -t "$root/lib/systemd/system" packaging/sipinx.service
install -D -m 0755 -t "$root/DEBIAN" packaging/debian/*
install -D -m 0644 packaging/sipinx.logrotate "$root/etc/logrotate.d/sipinx"
echo /etc/logrotate.d/sipinx >"$root/DEBIAN/conffiles"

"$program" man --output "$share/man/man1"
gzip -9n "$share"/man/man1/*
completions() {
    mkdir -p "$share/$2"
    "$program" completions "$1" >"$share/$2/$3"
}
completions bash bash-completion/completions sipinx
completions zsh zsh/vendor-completions _sipinx
completions fish fish/vendor_completions.d sipinx.fish

mkdir -p "$share/doc/sipinx"
cp -r --parents README.md docs recipes config/samples codec/README.md packaging/sipinx.service \
    "$share/doc/sipinx"

touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/sipinx" | cut -d= -f2-)
cat >"$root/DEBIAN/control" <<END
Package: sipinx
Version: $version
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-sipinx maintainers} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: $libraries, adduser
Recommends: logrotate
Section: comm
Priority: optional
Description: SIP-to-QSIG gateway for user mobility and message waiting
 Lets SIP phones join a private telephone network as visitor terminals, and
 lights message lamps on both sides, wherever the voicemail is.
END

package=target/debian/sipinx_${version}_$architecture.deb
mkdir -p target/debian
dpkg-deb --root-owner-group --build "$root" "$package" >&2
echo "$package"
