//! Nodes in network namespaces of their own, joined by a bridge in one more.

use crate::common::number;
use crate::deployment::Deployment;
use crate::studies;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

const PEEROPT: &str = env!("CARGO_BIN_EXE_peeropt");

fn ip(line: &str) -> String {
    let output = Command::new("ip").args(line.split(' ')).output().expect("iproute2 is installed");
    assert!(output.status.success(), "ip {line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The hosts' namespaces, and last the bridge's.
struct Hosts(Vec<String>);

impl Hosts {
    fn new(test: &str, count: usize) -> Self {
        let hosts = Self((0..=count).map(|host| format!("peeropt-{}-{test}-{host}", std::process::id())).collect());
        hosts.0.iter().for_each(|name| _ = ip(&format!("netns add {name}")));
        let switch = &hosts.0[count];
        ip(&format!("-n {switch} link add name switch up type bridge"));
        for (host, name) in hosts.0[..count].iter().enumerate() {
            ip(&format!("-n {switch} link add name port{host} type veth peer name wire netns {name}"));
            ip(&format!("-n {switch} link set port{host} master switch up"));
            ip(&format!("-n {name} address add 10.77.0.{}/24 dev wire", host + 1));
            ip(&format!("-n {name} link set wire up"));
            ip(&format!(
                "netns exec {name} nft add table inet faults ; add chain inet faults in {{ type filter hook input priority 0 ; }}"
            ));
        }
        hosts
    }

    /// Moves the nodes into the hosts, and starts them.
    fn start(&self, net: &mut Deployment, flags: &str) {
        for node in net.nodes() {
            net.edit_topology(
                &format!("127.0.0.1:{}", net.base_port + node as u16),
                &format!("10.77.0.{}:7401", node + 1),
            );
        }
        for node in net.nodes() {
            net.spawn(node, self.command(node, PEEROPT, &net.line(node, flags)));
        }
    }

    fn command(&self, host: usize, program: &str, line: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0[host], program]).args(line.split_whitespace());
        command
    }

    fn drop_packets(&self, host: usize, matching: &str) {
        ip(&format!("netns exec {} nft add rule inet faults in {matching} counter drop", self.0[host]));
    }

    /// Asserts that the fault did bite.
    fn heal(&self, host: usize) {
        let rules = ip(&format!("netns exec {} nft list chain inet faults in", self.0[host]));
        assert!(rules.contains("counter packets") && !rules.contains("packets 0 "), "{rules}");
        ip(&format!("netns exec {} nft flush chain inet faults in", self.0[host]));
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.0.iter().for_each(|name| _ = Command::new("ip").args(["netns", "delete", name]).status());
    }
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_partition_that_heals_and_packet_loss_change_no_bit() {
    let hosts = Hosts::new("loss", 4);
    let mut net = Deployment::new("ring:4", "synthetic:rows=400,features=3000,nonzeros=20", "--rounds 4000");
    hosts.start(&mut net, "--peer-timeout 21 --checkpoint-every 50 --log-level debug");
    net.wait_for_checkpoints();

    // Long enough for the connections across it to be given up and dialled again.
    (0..4).for_each(|host| {
        hosts.drop_packets(host, if host < 2 { "ip saddr 10.77.0.3-10.77.0.4" } else { "ip saddr 10.77.0.1-10.77.0.2" })
    });
    sleep(Duration::from_secs(9));
    assert!(
        net.log(0).contains("connection closed") && net.log(0).contains("waiting for a neighbour"),
        "{}",
        net.log(0)
    );
    (0..4).for_each(|host| hosts.heal(host));

    (0..4).for_each(|host| hosts.drop_packets(host, "numgen random mod 100 lt 10"));
    sleep(Duration::from_secs(10));
    assert!((0..4).all(|node| net.is_running(node)));
    (0..4).for_each(|host| hosts.heal(host));
    net.all_end_as_simulated();
}

#[test]
#[ignore = "needs root, iproute2 and nftables"]
fn a_slow_link_carries_each_vector_once_though_one_takes_longer_than_the_timeout() {
    let hosts = Hosts::new("slow", 2);
    for host in &hosts.0[..2] {
        ip(&format!("netns exec {host} tc qdisc add dev wire root tbf rate 192kbit burst 4kb latency 200ms"));
    }
    let mut net = Deployment::new("path:2", "synthetic:rows=100,features=16000,nonzeros=20", "--rounds 2 --batch full");
    hosts.start(&mut net, "--peer-timeout 5 --start-timeout 30");
    net.all_end_as_simulated();
    let summary = net.result(0, "summary");
    let payload: f64 = ["payload_bytes", "setup_bytes", "closing_bytes"].iter().map(|key| number(&summary, key)).sum();
    assert!(number(&summary, "wire_bytes") + number(&net.result(1, "summary"), "wire_bytes") < 1.15 * payload);
}

#[test]
#[ignore = "needs root, iproute2, nftables and tinyproxy"]
fn a_node_that_can_reach_only_a_proxy_finishes_a_study() {
    let [walled, proxy, relay] = [2, 3, 4];
    let hosts = Hosts::new("proxy", 5);
    hosts.drop_packets(walled, "ip saddr != 10.77.0.4");
    let mut net = studies::deployed("ring:3", &studies::study(10));
    // Node 0 has an address, and the others meet through the relay.
    net.name_a_relay();
    net.edit_topology(&format!("localhost:{}", net.base_port), "10.77.0.5:443");
    net.edit_topology("[nodes.\"0\"]", "[nodes.0]\naddress = '10.77.0.1:443'");
    net.dir.write("proxy.conf", "Port 3128\nConnectPort 443\nBasicAuth me secret\n");
    net.spawn(proxy, hosts.command(proxy, "tinyproxy", "-d -c proxy.conf"));
    net.spawn(relay, hosts.command(relay, PEEROPT, "relay --topology topology.toml --key relay.key"));
    (0..2).for_each(|node| net.spawn(node, hosts.command(node, PEEROPT, &net.line(node, "--peer-timeout 60"))));

    net.spawn(walled, hosts.command(walled, PEEROPT, &net.line(walled, "--start-timeout 2")));
    net.ends(walled, 3, &["never answered"]);
    let mut command = hosts.command(walled, PEEROPT, &net.line(walled, "--peer-timeout 60"));
    command.env("HTTPS_PROXY", "http://me:secret@10.77.0.4:3128");
    net.spawn(walled, command);
    (0..3).for_each(|node| net.ends(node, 6, &["`separated`"]));
    studies::assert_as_alone(&net, 10);
}
