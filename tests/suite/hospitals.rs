//! Networks that only a proxy leads out of, clocks that are wrong, and operators who start the wrong job.

use crate::common::SMALL;
use crate::deployment::{Deployment, wait_for};
use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};

/// An HTTP proxy for the login `me:p#ss`, which takes every host for this machine.
struct Proxy {
    port: u16,
    targets: Arc<Mutex<Vec<String>>>,
}

impl Proxy {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), targets: Arc::default() };
        let targets = proxy.targets.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let targets = targets.clone();
                std::thread::spawn(move || Self::serve(client, &targets));
            }
        });
        proxy
    }

    fn serve(mut client: TcpStream, targets: &Mutex<Vec<String>>) -> std::io::Result<()> {
        let head: Vec<String> =
            BufReader::new(&client).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        if !head.iter().any(|line| line == "Proxy-Authorization: Basic bWU6cCNzcw==") {
            return client.write_all(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n");
        }
        let target = head[0].strip_prefix("CONNECT ").unwrap().strip_suffix(" HTTP/1.1").unwrap();
        targets.lock().unwrap().push(target.to_owned());
        let server = TcpStream::connect(("127.0.0.1", target.rsplit_once(':').unwrap().1.parse().unwrap()))?;
        client.write_all(b"HTTP/1.0 200 Connection established\r\n\r\n")?;
        let pass = |mut from: &TcpStream, mut to: &TcpStream| {
            let _ = std::io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Both);
        };
        std::thread::scope(|scope| {
            scope.spawn(|| pass(&client, &server));
            pass(&server, &client);
        });
        Ok(())
    }
}

#[test]
fn a_neighbour_is_dialled_through_the_proxy_and_loopback_never_is() {
    let proxy = Proxy::start();
    let mut net = Deployment::new("path:3", SMALL, "--rounds 50");
    // An address that is reserved for examples, which only the proxy can reach.
    let hidden = format!("192.0.2.1:{}", net.base_port);
    net.edit_topology(&format!("127.0.0.1:{}", net.base_port), &hidden);
    net.edit_topology(&format!("address = \"127.0.0.1:{}\"", net.base_port + 1), "");
    let start = |net: &mut Deployment, login: &str, flags: &str| {
        let mut command = net.dir.command(&net.line(1, flags));
        command.env("HTTPS_PROXY", format!("http://{login}@127.0.0.1:{}", proxy.port));
        net.spawn(1, command);
    };
    start(&mut net, "me:wrong", "--start-timeout 1");
    net.ends(1, 3, &["407", "refuses the name and password"]);
    net.start([0], &format!("--listen 127.0.0.1:{}", net.base_port));
    net.start([2], "");
    start(&mut net, "me:p%23ss", "");
    net.all_end_as_simulated();
    assert!(
        net.log(1).contains("dialling through the proxy")
            && !net.log(1).contains("wrong")
            && !net.log(1).contains("p%23")
    );
    let targets = proxy.targets.lock().unwrap();
    assert!(!targets.is_empty() && targets.iter().all(|target| *target == hidden), "{targets:?}");
}

#[test]
fn a_second_job_with_the_same_key_is_turned_away_at_the_relay_and_the_first_goes_on() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
    let relay = net.name_a_relay();
    net.start_relay();
    net.start([0], "");
    wait_for("the reservation", || net.log(0).contains("reachable through the relay"));
    net.dir.refuses(
        &net.line(0, "--l2 0.5").replace("out/0", "out/second"),
        &["another process is at the relay with this node's key"],
    );
    net.start([1], "");
    net.all_end_as_simulated();
    assert_eq!(net.log(0).matches("reachable through the relay").count(), 1);
    assert!(net.log(relay).contains("a second process uses this node's key"));
}

#[test]
fn a_node_that_froze_gives_up_its_place_at_the_relay() {
    let mut net = Deployment::new("path:2", SMALL, "--rounds 50");
    let frozen = net.name_a_relay() + 1;
    net.start_relay();
    net.spawn(frozen, net.dir.command(&net.line(0, "").replace("out/0", "out/frozen")));
    wait_for("the reservation", || net.log(frozen).contains("reachable through the relay"));
    assert!(Command::new("kill").args(["-STOP", &net.id(frozen).to_string()]).status().unwrap().success());
    net.start(0..2, "--peer-timeout 20");
    net.all_end_as_simulated();
}

#[test]
#[ignore = "needs faketime"]
fn a_reservation_survives_clocks_that_are_hours_off() {
    let mut net = Deployment::new("ring:3", SMALL, "--rounds 50");
    net.name_a_relay();
    net.start_relay();
    for (node, offset) in ["+1h", "+26h", "-1h"].into_iter().enumerate() {
        let mut command = Command::new("faketime");
        command.args(["--exclude-monotonic", "-m", "-f", offset, env!("CARGO_BIN_EXE_peeropt")]);
        command.args(net.line(node, "--peer-timeout 20").split_whitespace());
        net.spawn(node, command);
    }
    net.all_end_as_simulated();
}

#[test]
fn a_site_that_reruns_its_script_from_the_top_ends_no_ones_wait() {
    let mut net = Deployment::new("ring:3", SMALL, "--rounds 50");
    let first = |net: &Deployment, node: usize| net.dir.command(&net.line(node, "--l2 0.5").replace("out/", "first/"));
    (0..3).for_each(|node| net.spawn(node, first(&net, node)));
    (0..3).for_each(|node| net.ends(node, 0, &[]));
    net.start(1..3, "");
    wait_for("the second job", || net.log(1).matches("joined").count() == 3);
    net.spawn(0, first(&net, 0));
    net.ends(0, 0, &["turned away by a neighbour that is on another job", "--l2"]);
    net.start([0], "");
    net.all_end_as_simulated();
    assert!(net.log(1).contains("a job that it has already finished"), "{}", net.log(1));
}
