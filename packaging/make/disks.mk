# The tests of disks make filesystems on block devices, and ask blkid about them.
TEST_PACKAGES += btrfs-progs e2fsprogs util-linux
