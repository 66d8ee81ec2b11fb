# shellcheck shell=bash
# What the scripts that boot Debian's stock kernel under QEMU share.

# shellcheck source=scripts/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/common.sh"

work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
initrd=$work/initrd

# Fetches the kernel for a Debian architecture, and sets `kernel` to its folder and `release` to its name.
fetch_kernel() {
    local image
    image=$(apt-cache "${apt_options[@]}" depends "linux-image-$1" 2>/dev/null | awk '/Depends: linux-image/ {print $2}') || true
    [ -n "$image" ] || fail "apt has no linux-image-$1; this needs Debian, after apt-get update"
    release=${image#linux-image-}
    kernel=$target/vm/$release
    unpack "$kernel" "$image"
    [ -e "$kernel/lib" ] || ln -s usr/lib "$kernel/lib"
    [ -e "$kernel/lib/modules/$release/modules.dep" ] || depmod -b "$kernel" "$release"
}

# Starts an initial file system whose /init loads a lab's modules and the others named: start_initrd BUSYBOX MODULE...
start_initrd() {
    mkdir -p "$initrd"/{bin,modules}
    cp "$1" "$initrd/bin/busybox"
    modprobe -d "$kernel" -S "$release" --show-depends -a veth tun sch_fq sch_ingress cls_bpf "${@:2}" |
        awk '$1 == "insmod" && !seen[$2]++ {print $2}' >"$work/modules"
    xargs cp -t "$initrd/modules" <"$work/modules"
    install /dev/stdin "$initrd/init" <<END
#!/bin/busybox sh
/bin/busybox --install /bin
for module in $(xargs -n 1 basename <"$work/modules" | xargs); do insmod /modules/\$module; done
END
}

# Boots it with no network, and fails unless it prints "exit status 0": boot CONSOLE QEMU ARGUMENT...
boot() {
    (cd "$initrd" && find . | cpio --quiet -o -H newc -R 0:0) >"$work/initrd.img"
    timeout 1500 "${@:2}" -accel tcg -smp 2 -m 2G -display none -serial stdio -nic none -no-reboot \
        -kernel "$kernel/boot/vmlinuz-$release" -initrd "$work/initrd.img" \
        -append "console=$1 quiet panic=-1 mitigations=off" </dev/null | tee "$work/log"
    grep -q '^exit status 0' "$work/log"
}
