#!/bin/sh
# Runs the shell and clean-up tests on Linux as on a Mac, in namespaces in which only ps sees /proc. The arguments go to
# vitest. test/support/as-macos.cjs makes the other differences.
set -eu
cd "$(dirname "$0")/.."

if [ $$ != 1 ]; then
  scratch=$(mktemp -d)
  trap 'rmdir "$scratch"' EXIT
  [ "$(id -u)" = 0 ] && user= || user=--map-root-user
  unshare $user --pid --kill-child --mount-proc sh scripts/test-as-macos.sh "$scratch" "$@"
  exit
fi

scratch=$1
shift
mount -t tmpfs none "$scratch"
mkdir "$scratch/root"
mount --rbind / "$scratch/root"

# procps runs in the original root, and calls `e` what Apple's ps calls `E`.
ps=$(command -v ps)
cat >"$scratch/ps" <<END
#!/bin/sh
case \${1-} in *E*) flags=\${1#-}; shift; set -- "\${flags%E*}\${flags#*E}e" "\$@" ;; esac
exec $(PATH=$PATH:/usr/sbin:/sbin command -v chroot) "$scratch/root" ps "\$@"
END
chmod +x "$scratch/ps"
mount --bind "$scratch/ps" "$ps"

# procps drops the fraction of the boot time, so its clock is behind by that. 20 ms more cover its ticks.
PS_CLOCK_LAG=$(node -p "Math.round(Date.now() - os.uptime() * 1000) - $(sed -n 's/^btime //p' /proc/stat) * 1000 + 20")
export PS_CLOCK_LAG

# These stay for /dev/fd, process.memoryUsage() and unshare(1).
mount -t tmpfs none /proc
mkdir /proc/self
for name in fd stat uid_map gid_map setgroups; do ln -s "$scratch/root/proc/self/$name" /proc/self; done

# No `exec`: as process 1, this shell collects the orphans. Without /proc, process.execPath is the path given here.
"$(command -v node)" node_modules/vitest/vitest.mjs run --config vitest.as-macos.config.js "$@" || exit
