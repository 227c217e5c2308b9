#!/bin/sh
# Makes a .deb and an .rpm in dist/ for each ARCH. `make package` runs it, with bin/pmdsfs built.
# Usage: GO=go LDFLAGS=... NFPM=nfpm [VERSION=...] package.sh ARCH...
set -eu
umask 022

stage=dist/stage
trap 'rm -rf "$stage"' EXIT
rm -rf "$stage"

SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
# Neither format allows a hyphen. 1.0.0~rc1 sorts before 1.0.0, and 1.0.0+3.gabc after it.
VERSION=$(echo "${VERSION:-0.0.0+$(date -u -d "@$SOURCE_DATE_EPOCH" +%Y%m%d%H%M%S)}" |
	sed -E 's/-(alpha|beta|rc)/~\1/; s/-/+/; s/-/./g')
export SOURCE_DATE_EPOCH VERSION CGO_ENABLED=0

# The binary holds its libraries, so the package holds their licences.
licences() {
	cat LICENSE
	{
		"$GO" list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/pmdsfs
		echo "go $("$GO" env GOROOT)"
	} | sort -u | while read -r module dir; do
		find "$dir/" -maxdepth 1 -type f \( -iname 'licen[sc]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort | while read -r file; do
			printf '\n==== %s: %s\n\n' "$module" "${file##*/}"
			cat "$file"
		done
	done
}

DESTDIR=$stage PREFIX=/usr SBINDIR=/usr/sbin packaging/install.sh install bin/pmdsfs
gzip -9n "$stage"/usr/share/man/man8/*
licences >"$stage/usr/share/doc/pmdsfs/copyright"

for arch; do
	GOARCH=$arch "$GO" build -trimpath -ldflags "$LDFLAGS" -o "$stage/usr/bin/pmdsfs" ./cmd/pmdsfs
	for format in deb rpm; do
		ARCH=$arch "$NFPM" package --config packaging/nfpm.yaml --packager "$format" --target dist/
	done
done
