#!/usr/bin/env bash
# Builds a Debian box for libvirt, where none can be downloaded. Run it as root on Debian:
#   build-box.sh BOX_FILE [PACKAGE...]
# It needs debootstrap, e2fsprogs, qemu-utils and vagrant. Packages named here are installed in the box.

set -euo pipefail
hash debootstrap mke2fs qemu-img vagrant
box=$(realpath -m "$1")
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root

debootstrap --variant=minbase bookworm "$root" >/dev/null
# The box trusts what this machine does, so that it works behind the same proxy.
mkdir -p "$root/usr/local/share"
cp -r /usr/local/share/ca-certificates "$root/usr/local/share/"
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
DEBIAN_FRONTEND=noninteractive unshare --mount --pid --fork --mount-proc --root "$root" \
    apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
    linux-image-amd64 systemd-sysv udev dbus openssh-server sudo ifupdown isc-dhcp-client ca-certificates "${@:2}" >/dev/null
rm "$root/usr/sbin/policy-rc.d" "$root"/var/cache/apt/archives/*.deb

chroot "$root" useradd --create-home --shell /bin/bash vagrant
echo 'vagrant ALL=(ALL) NOPASSWD: ALL' >"$root/etc/sudoers.d/vagrant"
# Vagrant replaces its well-known key at the first boot.
install -D -m 644 "$(dpkg -L vagrant | grep -m 1 'keys/vagrant.pub$')" "$root/home/vagrant/.ssh/authorized_keys"
chroot "$root" chown -R vagrant: /home/vagrant
printf 'auto lo eth0\niface lo inet loopback\niface eth0 inet dhcp\n' >"$root/etc/network/interfaces"
echo '127.0.0.1 localhost' >"$root/etc/hosts"
echo '/dev/vda / ext4 defaults 0 0' >"$root/etc/fstab"

cd "$work"
mke2fs -q -t ext4 -d "$root" disk.raw 8G
qemu-img convert -O qcow2 disk.raw box.img
cp "$root"/boot/vmlinuz-* vmlinuz
cp "$root"/boot/initrd.img-* initrd.img
echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 8}' >metadata.json
cat >Vagrantfile <<'END'
# The disk has no boot loader, so QEMU starts the kernel itself.
Vagrant.configure("2") do |config|
  config.vm.provider "libvirt" do |machine|
    machine.kernel = File.join(__dir__, "vmlinuz")
    machine.initrd = File.join(__dir__, "initrd.img")
    machine.cmd_line = "root=/dev/vda net.ifnames=0 console=ttyS0"
  end
end
END
tar -cf "$box" metadata.json Vagrantfile box.img vmlinuz initrd.img
