//! SimGrid's platform files.

use super::*;

fn platform(inside: &str) -> MachineFile {
    machine_file(format!(
        "<?xml version='1.0'?>\n<!DOCTYPE platform SYSTEM \"https://simgrid.org/simgrid.dtd\">\n\
         <platform version=\"4.1\">\n<zone id=\"all\" routing=\"Full\">\n{inside}\n</zone>\n</platform>\n"
    ))
}

fn cluster(hosts: u32, attributes: &str) -> MachineFile {
    let last = hosts - 1;
    platform(&format!(
        "<cluster id='c' prefix='n' suffix='.x' radical='0-{last}' speed='2Gf' bw='8Gbps' lat='10us' {attributes}/>"
    ))
}

/// The links on each route are those that SimGrid 3.32 gives, and a link takes 10 µs.
#[test]
fn routes_have_simgrids_links() {
    type Route = (u32, u32, u64);
    let cases: [(u32, &str, &[Route]); 5] = [
        (9, "", &[(0, 8, 2)]),
        (9, "bb_bw='20GBps' bb_lat='1e-5'", &[(0, 8, 3)]),
        (24, "topology='TORUS' topo_parameters='4,3,2'", &[(0, 1, 1), (0, 3, 1), (0, 2, 2), (0, 22, 4)]),
        (24, "topology='FAT_TREE' topo_parameters='3;2,3,4;1,2,2;1,1,1'", &[(0, 1, 2), (0, 5, 4), (0, 6, 6)]),
        (
            24,
            "topology='DRAGONFLY' topo_parameters='2,2;2,1;3,1;2'",
            &[(0, 1, 2), (0, 2, 3), (0, 6, 3), (6, 8, 4), (2, 12, 3), (6, 23, 7)],
        ),
    ];
    for (hosts, attributes, routes) in cases {
        let file = cluster(hosts, attributes);
        let converted = machine_file(describe(&file.to_string()).expect_status(0).stdout);
        for (&(from, to, links), file) in
            routes.iter().flat_map(|route| [(route, &file), (route, &converted)])
        {
            let route = describe(&format!("{file} --route {from} {to}")).expect_status(0).stdout;
            assert!(route.contains(&format!("8B in {}.008 us", 10 * links)), "{attributes}: {route}");
        }
    }
}

#[test]
fn a_backbone_is_shared_and_hosts_have_their_names() {
    let (file, hosts) = (cluster(8, "bb_bw='2GBps'"), machine_file("n7.x\nn5.x\nn3.x\nn1.x\n"));
    let run = with_options(program("sharing.c").run(4), &format!("machine={file} node-placement={hosts}"));
    let outcome = run.arg("shift:1").succeed().expect_stderr(&["leaves out speed=2Gf"]);
    assert_eq!(
        outcome.sorted_lines(),
        ["0 7 2020000000", "1 5 1020000000", "2 3 1020000000", "3 1 1520000000"]
    );
}

#[test]
fn what_cannot_be_expressed_is_named() {
    let limited =
        describe(&cluster(4, "limiter_link='1GBps' sharing_policy='SHARED'").to_string()).expect_status(0);
    for text in [&limited.stdout, &limited.stderr] {
        assert!(text.contains("limiter_link=1GBps") && text.contains("sharing_policy=SHARED"), "{limited}");
    }
    let refused = [
        (platform("<host id='lone' speed='1Gf'/>"), "line 5: <host id=\"lone\"> cannot be expressed"),
        (platform(""), "no <cluster>"),
        (platform("<cluster"), "not valid XML"),
        (cluster(4, "colour='red'"), "no attribute `colour`"),
        (cluster(4, "topology='TORUS' topo_parameters='3'"), "4 hosts, but the topology has only 3"),
        (cluster(4, "topology='FAT_TREE' topo_parameters='2;4'"), "topo_parameters: they look like"),
    ];
    for (file, cause) in refused {
        describe(&file.to_string()).expect_status(2).expect_stderr(&[cause]);
    }
}
