# shellcheck shell=bash
# What the scripts share: the checkout, becoming root, and installing what is missing.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin"
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

fail() {
    echo "error: $*" >&2
    exit 1
}

sudo=()
if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || fail "a lab needs root; run this as root, or install sudo"
    sudo=(sudo)
fi

install_packages() {
    command -v dpkg-query >/dev/null || {
        echo "note: this is not Debian or Ubuntu, so these must be installed already: $*" >&2
        return
    }
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} != 0 ] || return 0
    echo "installing ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Unpacks Debian packages into a folder, without installing them: unpack FOLDER PACKAGE...
# They are for this machine unless `use_packages_of` has named another architecture.
apt_options=()
unpack() {
    local folder=$1 package
    [ ! -e "$folder/unpacked" ] || return 0
    mkdir -p "$folder"
    (cd "$folder" && apt-get "${apt_options[@]}" download -qq "${@:2}" 2>/dev/null) ||
        fail "cannot fetch ${*:2}; this needs Debian or Ubuntu, after apt-get update"
    for package in "$folder"/*.deb; do
        dpkg-deb -x "$package" "$folder"
        rm "$package"
    done
    touch "$folder/unpacked"
}

# Makes `unpack` take another architecture's packages. The machine's own lists are left alone.
use_packages_of() {
    local state=$target/apt/$1
    mkdir -p "$state/lists/partial"
    apt_options=(-o "APT::Architecture=$1" -o "APT::Architectures=$1" -o "Dir::State::Lists=$state/lists"
        -o Dir::State::status=/dev/null -o "Dir::Cache=$state")
    apt-get "${apt_options[@]}" update -qq 2>/dev/null || true
}

# maturin builds the Python package, and the program needs none of it.
workspace=(--workspace --exclude leo-python)

# Arguments choose what to build in place of the whole workspace.
# shellcheck disable=SC2120
build() {
    command -v cargo >/dev/null || fail "cargo is missing; install Rust 1.95 or later with rustup"
    install_packages clang gcc libc6-dev linux-libc-dev
    cargo build --release --locked "${@:-${workspace[@]}}"
}

# Runs a cargo subcommand as this user, and the programs that it builds as root.
# They get root's home, or the players that they start would leave root's files in the user's.
cargo_as_root() {
    local runner=() home=~root
    local unset="'-u', 'SUDO_UID', '-u', 'XDG_CONFIG_HOME', '-u', 'XDG_CACHE_HOME', '-u', 'XDG_DATA_HOME', '-u', 'XDG_RUNTIME_DIR'"
    [ ${#sudo[@]} = 0 ] ||
        runner=(--config "target.'cfg(all())'.runner = ['sudo', '-E', 'env', $unset, 'HOME=$home', 'PATH=$PATH']")
    cargo "${runner[@]}" "$@"
}

# ffmpeg, mpv, GStreamer, Chromium, and the web players in tests/peers/package.json.
install_players() {
    install_packages ffmpeg mpv gstreamer1.0-{tools,plugins-base,plugins-good,plugins-bad,libav}
    command -v chromium >/dev/null || install_packages chromium
    command -v npm >/dev/null || install_packages npm
    cmp -s tests/peers/package-lock.json "$target/npm/installed" && return
    install -D -m 644 -t "$target/npm" tests/peers/package.json tests/peers/package-lock.json
    npm ci --prefix "$target/npm" --ignore-scripts --no-audit --no-fund --loglevel error
    cp tests/peers/package-lock.json "$target/npm/installed"
}

# A virtual environment with tests/peers/requirements.txt and this checkout's wheel, first on the PATH. Run `build` first.
install_python() {
    install_packages python3 python3-venv
    PATH="$target/venv/bin:$PATH"
    if ! cmp -s tests/peers/requirements.txt "$target/venv/requirements.txt"; then
        python3 -m venv "$target/venv"
        pip install --quiet --disable-pip-version-check -r tests/peers/requirements.txt
        cp tests/peers/requirements.txt "$target/venv/"
    fi
    rm -rf "$target/wheels"
    maturin build --quiet --release --locked --manifest-path python/Cargo.toml --features beside-program \
        --compatibility linux --out "$target/wheels"
    pip install --quiet --disable-pip-version-check --force-reinstall --no-deps "$target"/wheels/*.whl
}

# Runs a command in an empty folder, where Python finds only the installed package and the built program.
outside_checkout() {
    local folder status=0
    folder=$(mktemp -d)
    (cd "$folder" && LEO_NETEM="$target/release/leo-netem" PYTHONDONTWRITEBYTECODE=1 "$@") || status=$?
    rm -rf "$folder"
    return $status
}
