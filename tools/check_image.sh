#!/bin/sh
# Builds deploy/Dockerfile with buildah on a Debian base from debootstrap, so that no registry is needed.
# Then it runs the image as an ordinary user under runc, with a read-only root, until the service has given results.
# It needs root to build, and the packages buildah, curl, debootstrap, jq and runc.
set -eu
work=$(mktemp -d)
chmod 755 "$work"
trap 'rm -rf "$work"' EXIT
builder() { buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"; }

debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$work/base" >"$work/log"
base=$(builder from scratch)
builder add --quiet "$base" "$work/base" /
builder commit --quiet --rm "$base" base
builder build --isolation chroot --format docker --build-arg BASE=localhost/base \
  --volume /etc/ssl/certs:/etc/ssl/certs:ro --file deploy/Dockerfile --tag streamproc .
mkdir "$work/bundle" "$work/site"
mv "$(builder mount "$(builder from streamproc)")" "$work/bundle/rootfs"
builder inspect --type image streamproc | jq .OCIv1.config >"$work/image.json"

port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
cat >"$work/site/site.yaml" <<END
site: sonic
mqtt: {listen: "127.0.0.1:$((port + 1))"}
http: {listen: "127.0.0.1:$port"}
state_dir: /var/lib/streamproc
assets: {S1: {kind: sonic, rate: 20}}
END
cd "$work/bundle"
chown nobody .
as_user="setpriv --reuid=nobody --regid=nogroup --clear-groups runc --root $work/bundle/state"
$as_user spec --rootless
jq --slurpfile image ../image.json --arg site "$work/site" '
  .root.readonly = true
  | .process |= . + {terminal: false, args: ($image[0] | .Entrypoint + .Cmd), env: $image[0].Env, capabilities: {}}
  | .mounts += [{destination: "/etc/streamproc", source: $site, options: ["bind", "ro"]}]
  | .mounts += [("/tmp", "/var/lib/streamproc") | {destination: ., type: "tmpfs", source: "tmpfs"}]
' config.json >changed.json
mv changed.json config.json
mkdir -p rootfs/etc/streamproc
$as_user run streamproc &
service=$!
trap '$as_user delete --force streamproc || true; rm -rf "$work"' EXIT
ask() { curl --silent --fail --noproxy '*' --retry 60 --retry-delay 2 --retry-all-errors "http://127.0.0.1:$port/$1"; }
ask readyz
$as_user exec streamproc python -c 'import asyncua, os; assert not os.access("/opt/streamproc", os.W_OK)'
$as_user exec streamproc streamproc simulate sonic --duration 11min --publish --speed 200 --broker "mqtt://127.0.0.1:$((port + 1))"
ask metrics | grep '^streamproc_dissipation_epsilon_square'
$as_user kill streamproc TERM
wait $service
echo "The image runs."
