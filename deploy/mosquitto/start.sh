#!/bin/sh
# Makes the password file from the environment, then starts the broker.
set -eu
passwords=/mosquitto/data/passwords
rm -f "$passwords"
(umask 077 && printf 'streamproc:%s\nlogger:%s\ncontroller:%s\n' \
  "$MQTT_PASSWORD" "$LOGGER_PASSWORD" "$CONTROLLER_PASSWORD" >"$passwords")
mosquitto_passwd -U "$passwords"
if [ "$(id -u)" = 0 ]; then chown -R mosquitto /mosquitto/data; fi
exec mosquitto -c /mosquitto/config/mosquitto.conf
