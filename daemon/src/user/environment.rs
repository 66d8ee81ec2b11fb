//! The variables that tell a program inside a lab where it is.

use std::process::Command;

use crate::{LabName, Node};

/// Sets `LEO_LAB`, `LEO_GROUND` and `LEO_GROUND6`, and in a terminal `LEO_TERMINAL` and `LEO_API`.
/// If the user has a proxy, the lab's own addresses are exempted from it.
pub fn describe_lab_to(command: &mut Command, lab: &LabName, node: Node, subnet: leo_api::Subnet) {
    let (ground, ground6) = subnet.addresses(None);
    command
        .env("LEO_LAB", lab.to_string())
        .env("LEO_GROUND", ground.to_string())
        .env("LEO_GROUND6", ground6.to_string());
    if let Node::Terminal(number) = node {
        command
            .env("LEO_TERMINAL", number.to_string())
            .env("LEO_API", format!("http://{}", leo_api::TERMINAL_API));
    }
    let value = |name: &str| {
        command.get_envs().find(|(key, _)| key.eq_ignore_ascii_case(name))?.1?.to_str().map(str::to_owned)
    };
    if ["http_proxy", "https_proxy", "all_proxy"].into_iter().any(|name| value(name).is_some()) {
        let before = value("no_proxy").map_or(String::new(), |list| format!(",{list}"));
        let exempt = format!("ground,{ground},{ground6},127.0.0.1,localhost,host{before}");
        command.env("no_proxy", &exempt).env("NO_PROXY", &exempt);
    }
}
