# Sourced by the other scripts. `activate KIND` makes the checkout's virtual environment if it is
# missing or stale, and puts it first on PATH. docs/how-to/install.md lists the variables read here.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
system_python=/usr/bin/python3

say() { printf 'defib set-up: %s\n' "$*" >&2; }
fail() { say "$@"; exit 1; }

find_wheel_python() {
    local check='
import ensurepip, platform, sys
glibc = tuple(map(int, platform.libc_ver()[1].split(".")[:2]))
sys.exit(sys.version_info < (3, 12) or platform.machine() != "x86_64" or glibc < (2, 34))'
    local python candidates=(
        python3.12 python3.13 python3 python3.14
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python3
        "${HOME:-}"/.local/share/uv/python/cpython-3.1[2-9]*/bin/python3
    )
    [[ -z ${DEFIB_PYTHON:-} ]] || candidates=("$DEFIB_PYTHON")
    for python in "${candidates[@]}"; do
        if "$python" -c "$check" &>/dev/null; then
            "$python" -c 'import sys; print(sys.executable)'
            return
        fi
    done
    return 1
}

install_debian_packages() {
    local package missing=()
    command -v dpkg-query >/dev/null ||
        fail "this system has no apt to install $* with. Use conda: see docs/how-to/install.md."
    for package in "$@"; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || fail "run this, then try again: sudo apt-get install ${missing[*]}"
    say "installing with apt-get: ${missing[*]}"
    { apt-get -qq update && DEBIAN_FRONTEND=noninteractive apt-get -qq install \
        --no-install-recommends "${missing[@]}" >/dev/null; } ||
        fail "apt-get could not install ${missing[*]}; see its message above."
}

make_venv() {
    if [[ ! -e $venv/defib-stamp && -n $(ls -A "$venv" 2>/dev/null) ]]; then
        fail "$venv was not made by this script. Remove it, or set DEFIB_VENV to another folder."
    fi
    # An empty stamp marks the folder as ours and its set-up as unfinished.
    rm -rf "$venv" && mkdir -p "$venv" && : >"$venv/defib-stamp"
    "$@" "$venv" || fail "could not make a virtual environment in $venv."
}

site_packages() { "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" ||
        fail "pip failed; see its message above. Check the network and disk space, then try again."
}

set_up_wheel() {
    command -v cc >/dev/null || install_debian_packages gcc libc6-dev
    say "installing DOLFINx and the rest of requirements/wheel.txt into $venv (2 GB, a few minutes)"
    make_venv "$1" -m venv
    pip_install --no-deps --requirement "$root/requirements/wheel.txt"
}

find_conda() {
    [[ $(uname -sm) == "Linux x86_64" ]] &&
        { type -P micromamba || type -P mamba || type -P conda; }
}

make_conda_prefix() { mkdir "$1/conda-meta" && : >"$1/conda-meta/history"; }

set_up_conda() {
    say "installing conda-forge's DOLFINx and the rest of requirements/conda*.txt into $venv" \
        "with $(basename "$1") (4 GB, a few minutes)"
    make_venv make_conda_prefix
    "$1" install --yes --quiet --prefix "$venv" --override-channels --channel conda-forge \
        --file "$root/requirements/conda.txt" >/dev/null &&
        pip_install --no-deps --requirement "$root/requirements/conda-pip.txt"
}

set_up_system() {
    install_debian_packages python3-dolfinx python3-h5py python3-h5py-mpi python3-scipy \
        python3-venv python3-dev gcc mpi-default-bin
    "$system_python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$system_python is older than 3.11. Use conda: see docs/how-to/install.md."
    local release
    release=$(. /etc/os-release && echo "$ID-${VERSION_ID:-}")
    make_venv "$system_python" -m venv --system-site-packages
    if [[ -f $root/requirements/$release.txt ]]; then
        say "installing requirements/$release.txt into $venv, beside the system's DOLFINx"
        pip_install --no-deps --ignore-installed --requirement "$root/requirements/$release.txt"
    else
        say "no locked versions for $release; installing into $venv the newest that suit its NumPy"
        "$system_python" - "$root/pyproject.toml" >"$venv/requirements.txt" <<'PYTHON'
import sys, tomllib, numpy, scipy
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
names = project["dependencies"] + project["optional-dependencies"]["test"]
names = [name for name in names if not name.startswith(("dolfinx", "h5py"))]
print(*names, f"numpy=={numpy.__version__}", f"scipy=={scipy.__version__}", sep="\n")
PYTHON
        pip_install --requirement "$venv/requirements.txt"
    fi
    ln -s /usr/bin/mpiexec "$venv/bin/mpiexec"
    # Debian's Matplotlib, which ParaView brings, would claim this name before ours at start-up.
    echo "import mpl_toolkits" >"$(site_packages)/matplotlib-first.pth"
}

link_checkout() {
    printf '%s\n' "$root" >"$(site_packages)/defib.pth"
    printf '#!/usr/bin/env bash\nexec %q -P -m defib "$@"\n' "$venv/bin/python" >"$venv/bin/defib"
    chmod +x "$venv/bin/defib"
    "$venv/bin/python" -m compileall -q "$root/defib" >/dev/null || true
}

is_set_up() { [[ -x $venv/bin/python && -f $venv/defib-stamp && $(<"$venv/defib-stamp") == "$stamp" ]]; }

take_route() {
    route=$1
    local locks=("$root"/requirements/{wheel,debian-*}.txt)
    [[ $route != conda ]] || locks=("$root"/requirements/conda*.txt)
    stamp="$root $route $(cat "${locks[@]}" | cksum)"
}

# An environment that is there keeps its route. "wheel" falls back on the system's DOLFINx.
choose_route() {
    if [[ $kind != auto ]]; then
        take_route "$kind"
    elif [[ -s $venv/defib-stamp ]]; then
        take_route "$([[ -d $venv/conda-meta ]] && echo conda || echo wheel)"
    else
        take_route "$(find_conda >/dev/null && echo conda || echo wheel)"
    fi
}

set_up() {
    # Ranks of one mpiexec, or several shells, may all get here: one works, the others wait.
    if command -v flock >/dev/null; then flock 9 || true; fi
    choose_route
    is_set_up && return
    local python conda
    if [[ $route == conda ]]; then
        if ! { conda=$(find_conda) && (set_up_conda "$conda"); }; then
            [[ $kind == auto ]] || fail "conda-forge's DOLFINx could not be installed. That needs" \
                "Linux on x86-64, and micromamba, mamba or conda: see docs/how-to/install.md."
            say "conda-forge's DOLFINx could not be installed; trying another"
            take_route wheel
        fi
    fi
    if [[ $route == conda ]]; then
        :
    elif [[ $route == system ]]; then
        set_up_system
    elif python=$(find_wheel_python); then
        set_up_wheel "$python"
    elif [[ $kind == wheel ]]; then
        fail "the DOLFINx wheel needs Linux on x86-64, glibc 2.34 and Python 3.12 or newer with" \
            "venv. Name such a Python in DEFIB_PYTHON, or set DEFIB_DOLFINX=system."
    else
        say "the DOLFINx wheel needs x86-64 Linux and Python 3.12; taking the system's DOLFINx"
        set_up_system
    fi
    link_checkout
    printf '%s\n' "$stamp" >"$venv/defib-stamp"
    say "ready"
}

activate() {
    kind=$1
    case $kind in
        auto | wheel) venv=${DEFIB_VENV:-$root/.venv} ;;
        system) venv=${DEFIB_VENV:-$root/.venv-system} ;;
        conda) venv=${DEFIB_VENV:-$root/.venv-conda} ;;
        *) fail "DEFIB_DOLFINX is '$kind'; it can be conda, wheel or system." ;;
    esac
    [[ $venv == /* ]] || venv=$PWD/$venv
    venv=${venv%/}
    choose_route

    if ! is_set_up; then
        mkdir -p "$(dirname "$venv")" && : >>"$venv.lock" ||
            fail "cannot write beside $venv. Set DEFIB_VENV to a folder of your own."
        set_up 9>>"$venv.lock" </dev/null >&2
    fi
    export PATH="$venv/bin:$PATH"
}
