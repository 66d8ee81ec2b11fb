# The machine's box. It is built from Debian's packages on first use, so that no registry of boxes is needed.
require "fileutils"

module Box
  NAME = "leo-netem-debian-12".freeze
  FOLDER = File.join(__dir__, "boxes")

  ARCHITECTURE = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/) ? "arm64" : "amd64"
  # What provision.sh needs. The builder installs them far sooner than a machine with no KVM does.
  PACKAGES = %w[chromium chromium-sandbox curl ffmpeg iperf3 iputils-ping mpv npm].freeze

  def self.path(provider)
    File.join(FOLDER, "#{provider}.box")
  end

  def self.url(provider)
    "file:///#{path(provider).delete_prefix("/")}"
  end

  # What runs build-box.sh as root on Debian: this host if it is one, and otherwise a container.
  def self.root_on_debian
    return (Process.uid.zero? ? [] : ["sudo"]) + ["bash"] if File.exist?("/etc/debian_version")

    engine = %w[docker podman].find { |name| Vagrant::Util::Which.which(name) }
    abort "error: building the box needs Debian, Ubuntu, Docker or Podman; see docs/install.md" unless engine
    [engine, "run", "--rm", "--privileged", "--platform", "linux/#{ARCHITECTURE}", "--volume", "#{__dir__}:/vagrant",
     "--workdir", "/vagrant", "docker.io/library/debian:12", "bash"]
  end

  def self.build(provider)
    return if File.exist?(path(provider))

    FileUtils.mkdir_p(FOLDER)
    FileUtils.cp(Vagrant.source_root.join("keys", "vagrant.pub"), FOLDER)
    script = ["build-box.sh", "--provider", provider, "--architecture", ARCHITECTURE, "--key", "boxes/vagrant.pub",
              "boxes/#{provider}.box", *PACKAGES]
    system(*root_on_debian, *script, chdir: __dir__) or abort "error: the box could not be built"
  end
end
