#!/bin/sh
# Installs those of the given Debian packages that are absent.
set -eu

if ! command -v dpkg-query >/dev/null; then
	echo "This is not Debian, so see to it that these are installed: $*" >&2
	exit 0
fi

absent=
for package; do
	dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed || absent="$absent $package"
done
[ -n "$absent" ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
echo "Installing$absent" >&2
$sudo apt-get update -qq
# shellcheck disable=SC2086 # a list of words
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends -o DPkg::Lock::Timeout=300 $absent
