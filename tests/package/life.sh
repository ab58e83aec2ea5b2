#!/usr/bin/env bash
# The life of /root/cairn.deb on a bare system. Only scripts/boot-deb runs this.
set -Eeuo pipefail
[[ $(</run/systemd/container) == cairn ]] || exit 2
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl --no-pager -n 30 -u "cairn*"' ERR
cd /root
echo "127.0.0.1 $(hostname)" >>/etc/hosts

step() { printf '\n== %s\n' "$*"; }
has() { grep -E -- "$1" >/dev/null; }
fails() { ! "$@"; }
says() { { "${@:2}" 2>&1 || true; } | has "$1"; }
eventually() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.1
    done
    return 1
}
main_pid() { systemctl show --value -p MainPID "$1"; }
install_it() { dpkg --install cairn.deb; }
systemctl is-system-running --wait || true

step install
install_it
systemctl is-active cairn
says disabled systemctl is-enabled cairn-controller
cairn doctor
curl -fsS http://127.0.0.1:9636/metrics | has '^cairn_'
man cairn-lab-run | has -strategy
bash -c '. /usr/share/bash-completion/completions/cairn; COMP_WORDS=(cairn doc) COMP_CWORD=1; _cairn cairn doc cairn; echo "${COMPREPLY[@]}"' | has '^doctor$'
fish -c 'complete -C "cairn doctor --int"' | has '^--interface'
# shellcheck disable=SC2016
zsh -c 'autoload -U compinit; compinit -D; autoload +X $_comps[cairn]'

step who may ask
useradd --groups cairn member
useradd stranger
cairn status
sudo -u member cairn status >/dev/null
says 'another user' sudo -u stranger cairn status

step XDP on a veth, to a second router
ip netns add far
ip link add eth1 address 02:00:00:00:01:01 type veth peer eth1 address 02:00:00:00:01:02 netns far
ip link set eth1 up
ip -n far link set eth1 up
cat >far.toml <<END
socket = "far/nfd.sock"
run_dir = "far"
state_dir = "far"
listen.ethernet = ["eth1"]
END
ip netns exec far cairn run far.toml &
eventually says router cairn status --config far.toml
eventually test -S far/nfd.sock
cairn put /manual /usr/bin/curl --config far.toml &
cat >>/etc/cairn/cairn.toml <<END
[[face]]
name = "up"
uri = "ether://[02:00:00:00:01:02]"
interface = "eth1"

[[route]]
prefix = "/"
face = "up"
END
systemctl stop cairn
cairn doctor | tee doctor.txt
has 'For cairn.service:' <doctor.txt
has 'xdp-native is expected' <doctor.txt
systemctl start cairn
says 'xdp-native is in use' sudo -u member cairn doctor
eventually says /manual cairn route --config far.toml
sudo -u stranger cairn get /manual /tmp/copy
cmp /usr/bin/curl /tmp/copy

step privileges
for child in $(pgrep -P "$(main_pid cairn)"); do
    [[ $(ps -o user= -p "$child") == cairn ]]
    fails grep -E '^Cap(Inh|Prm|Eff|Amb):.*[1-9a-f]' /proc/"$child"/task/*/status
    has '^Seccomp:.2' <"/proc/$child/status"
    fails sudo -u member ls "/proc/$child/fd" "/proc/$child/map_files"
    ps -o user=,comm= -p "$child"
done | tee children.txt
[[ $(wc -l <children.txt) == 2 ]]
[[ $(stat -c '%U %a' /var/lib/cairn) == 'cairn 700' && -z $(ls /dev/shm) ]]

step reload, with a good config and a bad one
pid=$(main_pid cairn)
printf '[[route]]\nprefix = "/added"\nface = "up"\n' >>/etc/cairn/cairn.toml
systemctl reload cairn
cairn route | has /added
echo 'colour = 1' >>/etc/cairn/cairn.toml
fails systemctl reload cairn
sudo -u member cairn route | has /added
[[ $(main_pid cairn) == "$pid" ]]
fails systemctl restart cairn
sed -i '$d' /etc/cairn/cairn.toml
eventually says xdp-native cairn status

step the supervisor is killed
pid=$(main_pid cairn)
kill -KILL "$pid"
eventually test ! -e "/proc/$pid"
eventually systemctl --quiet is-active cairn
eventually says xdp-native cairn status

step the doctor sees an override
systemctl stop cairn
mkdir /etc/systemd/system/cairn.service.d
printf '[Service]\nAmbientCapabilities=~CAP_BPF\n' >/etc/systemd/system/cairn.service.d/less.conf
systemctl daemon-reload
says 'systemctl edit cairn.*CAP_BPF' cairn doctor
systemctl start cairn
says ' socket ' cairn face
systemctl revert cairn

step controller
(cd /etc/cairn && cairn key controller && cairn key router "$(hostname)" --output router.key)
printf '[control]\nanchor = "controller.cert"\nkey = "router.key"\n' >>/etc/cairn/cairn.toml
says 'chown cairn' cairn doctor
chown cairn /etc/cairn/router.key
cairn doctor >/dev/null
systemctl restart cairn
systemctl enable --now cairn-controller
eventually says 'a controller is connected' sudo -u member cairn status
eventually says '"controller":true' curl -fsS http://127.0.0.1:9637/state.json
fails sudo -u cairn cat /etc/cairn/controller.key
eventually test -s /var/lib/cairn/routes.json
ls -l /var/lib/cairn
sed -i '1i socket = "/run/nfd/moved.sock"' /etc/cairn/cairn.toml
systemctl restart cairn
systemctl restart cairn-controller
eventually says 'a controller is connected' sudo -u member cairn status
sed -i 1d /etc/cairn/cairn.toml
systemctl restart cairn
systemctl restart cairn-controller

step a publisher and a gateway
mkdir -p /srv/films && echo first >/srv/films/one
systemctl enable --now cairn-serve@films cairn-gateway
eventually says first curl -fsS http://127.0.0.1:8080/films/one
systemctl restart cairn
says first curl -fsS http://127.0.0.1:8080/films/one
# This sandbox has no openat2.
ln -s one /srv/films/inside && ln -s ../../etc/passwd /srv/films/outside
says first curl -fsS http://127.0.0.1:8080/films/inside
says 'no such file' curl -sS http://127.0.0.1:8080/films/outside
says '>inside<' curl -fsS http://127.0.0.1:8080/films/

step a disk tier, and an upgrade that keeps the store and an application
sed -i 's/^#disk_/disk_/; s/^#capacity = .*/capacity = 5/' /etc/cairn/cairn.toml
cairn restart
cairn ping /kept --serve &
eventually says /kept cairn route
cairn get /manual /tmp/copy
eventually says '^disk +[1-9]' cairn status
pid=$(main_pid cairn)
before="$(pgrep -x cairn-dataplane -P "$pid")|$(main_pid cairn-controller)"
touch /var/lib/cairn/mark
install_it
systemctl is-active cairn cairn-controller
eventually says first curl -fsS http://127.0.0.1:8080/films/one
[[ $(main_pid cairn) == "$pid" && $(readlink "/proc/$pid/exe") == /usr/bin/cairn ]]
[[ ! $(pgrep -x cairn-dataplane -P "$pid") =~ ^($before)$ && ! $(main_pid cairn-controller) =~ ^($before)$ ]]
cairn status | tee status.txt
has '^store +5 of 5' <status.txt
has '^disk +[1-9]' <status.txt
has xdp-native <status.txt
fails says 'threads read the disk' journalctl -u cairn
cairn ping /kept -c 1
cairn route | has /added

step remove, and install again
dpkg --remove cairn
fails systemctl is-active cairn-serve@films cairn-gateway
fails pgrep -u cairn
fails says xdp ip link show eth1
[[ -e /var/lib/cairn/mark && ! -e /run/nfd/nfd.sock ]]
# With the rights of NFD's unit.
systemd-run --wait -p CapabilityBoundingSet=CAP_NET_ADMIN sh -c 'touch /run/nfd/it && rm /run/nfd/it'
install_it
cairn route | has /added

step purge
dpkg --purge cairn
[[ ! -e /var/lib/cairn && ! -e /var/cache/cairn && ! -e /etc/cairn/cairn.toml && ! -e /run/cairn && -e /etc/cairn/controller.key ]]
[[ -z $(find /etc/systemd -name 'cairn*') ]]

step beside another forwarder
dpkg-deb --extract cairn.deb other
other/usr/bin/cairn run <(echo 'run_dir = "/root/other/run"'; echo 'state_dir = "/root/other/state"') &
eventually test -S /run/nfd/nfd.sock
install_it
fails systemctl is-enabled cairn
fails systemctl is-active cairn
says 'serves /run/nfd/nfd.sock' cairn doctor
install_it
fails systemctl is-enabled cairn

step all passed
