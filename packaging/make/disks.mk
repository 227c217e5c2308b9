# The tests of block devices make a filesystem and ask blkid about it.
TEST_PACKAGES += e2fsprogs util-linux
