//! HTTP/3 across handoffs, with ngtcp2.

use std::process::Command;

use crate::command::{Run, Scratch, number};
use crate::lab::{Lab, Running, wait_until};
use crate::turns;

#[test]
fn an_http3_download_survives_handoffs_on_one_connection() {
    let _turn = turns::behaviour();
    let (lab, scratch) = (Lab::up("--rate 10M --handoff manual"), Scratch::new());
    let content: Vec<u8> = (0..1_000_000_u32).flat_map(u32::to_le_bytes).collect();
    scratch.write("www/file", &content);
    let in_scratch = |mut command: Command| Running::start(command.current_dir(scratch.path("")));
    let certificate = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ground -keyout key.pem -out cert.pem";
    Command::new("openssl").args(certificate.split(' ')).current_dir(scratch.path("")).ok();
    let server =
        in_scratch(lab.command("exec --ground -- gtlsserver -q -d www 100.64.0.254 443 key.pem cert.pem"));
    let sockets = || std::fs::read_to_string(format!("/proc/{}/net/udp", server.pid())).unwrap();
    wait_until("the server", || sockets().contains("FE004064:01BB"));

    let fetch = "gtlsclient -q --exit-on-all-streams-close --download . 100.64.0.254 443 https://ground/file";
    let mut client = in_scratch(lab.command(&format!("exec -- timeout 60 {fetch}")));
    for (satellite, bytes) in [(1, 5e5), (2, 2e6)] {
        wait_until("the download", || {
            number(&lab.status()["terminals"][0]["down"]["delivered_bytes"]) > bytes
        });
        lab.command(&format!("handoff {satellite}")).ok();
    }
    client.ok();
    assert!(std::fs::read(scratch.path("file")).unwrap() == content);
    assert!(number(&lab.status()["packets"]["dropped"]["blackout"]) > 0.0);
}
