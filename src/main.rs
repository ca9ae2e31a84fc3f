//! The `peeropt` command.

fn main() -> std::process::ExitCode {
    peeropt::run_command()
}
