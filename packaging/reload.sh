#!/bin/sh
# Tells systemd, if it is running, that units have come or gone. Pools that are mounted stay so.
if [ -d /run/systemd/system ]; then
	systemctl daemon-reload || true
fi
