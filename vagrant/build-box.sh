#!/usr/bin/env bash
# Builds a Debian 12 box from Debian's signed packages. Run it as root on Debian or Ubuntu:
#   build-box.sh [--provider libvirt|virtualbox] [--architecture amd64|arm64] [--key VAGRANT_PUB] BOX_FILE [PACKAGE...]
# Packages named here are installed in the box. The key is by default that of the vagrant package.

set -euo pipefail
export DEBIAN_FRONTEND=noninteractive
provider=libvirt
architecture=amd64
key=
while [[ $1 = --* ]]; do
    case $1 in
    --provider) provider=$2 ;;
    --architecture) architecture=$2 ;;
    --key) key=$2 ;;
    *) echo "error: there is no flag $1" >&2 && exit 1 ;;
    esac
    shift 2
done
case $architecture,$provider in
amd64,libvirt | amd64,virtualbox) boot_packages=(linux-image-amd64 syslinux-common) ;;
arm64,libvirt) boot_packages=(linux-image-arm64 systemd-boot-efi) ;;
*) echo "error: a box is for libvirt on amd64 or arm64, or for virtualbox on amd64" >&2 && exit 1 ;;
esac
key=${key:-$(dpkg -L vagrant | grep 'keys/vagrant.pub$' | tail -n 1)}
box=$(realpath -m "$1")
here=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
root=$work/root

apt-get update -qq
tools=(ca-certificates debian-archive-keyring debootstrap dosfstools e2fsprogs fdisk mtools qemu-utils)
[ "$architecture" != amd64 ] || tools+=(syslinux)
[ "$architecture" = "$(dpkg --print-architecture)" ] || tools+=(binfmt-support qemu-user-static)
apt-get install -y -qq --no-install-recommends "${tools[@]}" >/dev/null
debootstrap --force-check-gpg --arch "$architecture" --variant=minbase bookworm "$root" >/dev/null
# The box trusts what this machine does, so that it works behind the same proxy.
mkdir -p "$root/usr/local/share"
cp -r /usr/local/share/ca-certificates "$root/usr/local/share/"
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
unshare --mount --pid --fork --mount-proc --root "$root" \
    apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
    "${boot_packages[@]}" systemd-sysv udev dbus openssh-server sudo ifupdown isc-dhcp-client ca-certificates "${@:2}" >/dev/null
rm "$root/usr/sbin/policy-rc.d" "$root"/var/cache/apt/archives/*.deb

chroot "$root" useradd --create-home --shell /bin/bash vagrant
echo 'vagrant ALL=(ALL) NOPASSWD: ALL' >"$root/etc/sudoers.d/vagrant"
# Vagrant replaces its well-known key at the first boot.
install -D -m 644 "$key" "$root/home/vagrant/.ssh/authorized_keys"
chroot "$root" chown -R vagrant: /home/vagrant
printf 'auto lo eth0\niface lo inet loopback\niface eth0 inet dhcp\n' >"$root/etc/network/interfaces"
echo 'LABEL=root / ext4 defaults 0 0' >"$root/etc/fstab"

# Nothing of the builder's identity stays. Each machine makes its own id and host keys, and DHCP gives it its resolver.
echo leo-netem >"$root/etc/hostname"
printf '127.0.0.1 localhost\n127.0.1.1 leo-netem\n' >"$root/etc/hosts"
truncate -s 0 "$root"/etc/{machine-id,resolv.conf}
rm -f "$root"/etc/ssh/ssh_host_* "$root/var/lib/dbus/machine-id"
printf '[Service]\nExecStartPre=\nExecStartPre=/usr/bin/ssh-keygen -A\nTimeoutStartSec=600\n' |
    install -D -m 644 /dev/stdin "$root/etc/systemd/system/ssh.service.d/host-keys.conf"

# The disk has a small FAT partition to boot from, and the root. Neither needs mounting to be filled.
cd "$work"
truncate -s 20G disk.raw
mkfs.fat -F 16 -h 2048 -C boot.raw $((127 * 1024)) >/dev/null
cp "$root"/boot/vmlinuz-* vmlinuz
cp "$root"/boot/initrd.img-* initrd
mcopy -i boot.raw vmlinuz initrd ::
options='root=LABEL=root net.ifnames=0'
# partition TYPE
partition() { printf '%s\n' "start=1MiB, size=127MiB, type=$1, bootable" 'start=128MiB, type=83' | sfdisk --quiet disk.raw; }
if [ "$architecture" = amd64 ]; then
    partition e
    echo "DEFAULT vmlinuz initrd=initrd $options console=ttyS0 console=tty0" >syslinux.cfg
    mcopy -i boot.raw syslinux.cfg ::
    syslinux --install boot.raw
    dd if="$root/usr/lib/syslinux/mbr/mbr.bin" of=disk.raw conv=notrunc status=none
else
    partition ef
    install -D "$root/usr/lib/systemd/boot/efi/systemd-bootaa64.efi" EFI/BOOT/BOOTAA64.EFI
    printf 'linux /vmlinuz\ninitrd /initrd\noptions %s\n' "$options" | install -D /dev/stdin loader/entries/debian.conf
    mcopy -s -i boot.raw EFI loader ::
fi
dd if=boot.raw of=disk.raw bs=1M seek=1 conv=notrunc,sparse status=none
mke2fs -q -F -t ext4 -L root -E offset=$((128 << 20)),nodiscard -d "$root" disk.raw $((20 * 1024 - 128))M

mkdir box
case $provider in
libvirt)
    qemu-img convert -O qcow2 disk.raw box/box.img
    echo '{"provider": "libvirt", "format": "qcow2", "virtual_size": 20}' >box/metadata.json
    ;;
virtualbox)
    qemu-img convert -O vmdk -o subformat=streamOptimized disk.raw box/disk.vmdk
    cp "$here/virtualbox.ovf" box/box.ovf
    echo '{"provider": "virtualbox"}' >box/metadata.json
    echo 'Vagrant.configure("2") { |config| config.vm.base_mac = "0800274C454F" }' >box/Vagrantfile
    ;;
esac
# The box appears whole or not at all, and belongs to whoever owns its folder.
(cd box && tar -cf "$box.part" -- *)
chown --reference "$(dirname "$box")" "$box.part"
mv "$box.part" "$box"
