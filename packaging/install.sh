#!/bin/sh
# Puts pmdsfs and all that goes with it under $DESTDIR$PREFIX, or takes it away again.
# Usage: install.sh install BINARY | uninstall
set -eu
umask 022

here=$(dirname "$0")
prefix=${PREFIX:-/usr/local}
destdir=${DESTDIR:-}
case $prefix in
/*[!A-Za-z0-9/._+-]* | [!/]*)
	echo "PREFIX goes into systemd units, so it must be an absolute path of letters, digits and ._+-" >&2
	exit 2
	;;
esac
prefix=${prefix%/}
root=$destdir$prefix

# mount(8) looks for its helpers in /sbin only.
case $prefix in
/usr/local) sbindir=${SBINDIR:-/sbin} ;;
*) sbindir=${SBINDIR:-$prefix/sbin} ;;
esac

helpers='mount.pmdsfs mount.fuse.pmdsfs umount.fuse.pmdsfs'
units='pmdsfs@.service pmdsfs-scrub@.service pmdsfs-scrub@.timer'
unit_dir=$root/lib/systemd/system
man_dir=$root/share/man/man8
doc_dir=$root/share/doc/pmdsfs
bash=$root/share/bash-completion/completions/pmdsfs
zsh=$root/share/zsh/site-functions/_pmdsfs
fish=$root/share/fish/vendor_completions.d/pmdsfs.fish

put() {
	mkdir -p "$root/bin" "$destdir$sbindir" "$unit_dir" "$man_dir" "$doc_dir" "${bash%/*}" "${zsh%/*}" "${fish%/*}"
	# By a rename, so that a mount that is running keeps its program and a new one finds a whole one.
	install -m 755 "$1" "$root/bin/.pmdsfs.new"
	mv -f "$root/bin/.pmdsfs.new" "$root/bin/pmdsfs"
	for helper in $helpers; do
		ln -sfn "$prefix/bin/pmdsfs" "$destdir$sbindir/$helper"
	done
	for unit in $units; do
		sed "s|@BINDIR@|$prefix/bin|" "$here/systemd/$unit" >"$unit_dir/$unit"
	done
	"$1" man "$man_dir"
	echo .so man8/pmdsfs-mount.8 >"$man_dir/mount.pmdsfs.8"
	"$1" completion bash >"$bash"
	"$1" completion zsh >"$zsh"
	"$1" completion fish >"$fish"
	cp -R --no-preserve=mode "$here/../LICENSE" "$here/../docs" "$doc_dir"
	case $sbindir in
	/sbin | /usr/sbin) ;;
	*) echo "mount(8) won't look in $sbindir; to mount from fstab, install with SBINDIR=/sbin" >&2 ;;
	esac
}

take_away() {
	for helper in $helpers; do
		# The link of another installation stays.
		if [ "$(readlink "$destdir$sbindir/$helper")" = "$prefix/bin/pmdsfs" ]; then
			rm "$destdir$sbindir/$helper"
		fi
	done
	for unit in $units; do
		rm -f "$unit_dir/$unit"
	done
	rm -f "$root/bin/pmdsfs" "$bash" "$zsh" "$fish" "$man_dir/pmdsfs.8" "$man_dir"/pmdsfs-*.8 "$man_dir/mount.pmdsfs.8"
	rm -rf "$doc_dir"
}

case ${1:-} in
install) put "${2:?usage: install.sh install BINARY}" ;;
uninstall) take_away ;;
*)
	echo 'usage: install.sh install BINARY | uninstall' >&2
	exit 2
	;;
esac
[ -n "$destdir" ] || [ "$(id -u)" != 0 ] || "$here/reload.sh"
