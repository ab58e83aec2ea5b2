//! Calls whose ends move, against delays that can be counted on a line.

use crate::handoff::{Summary, simulate};
use cairn_model::{Mobility, Scheme};

use crate::tests::scenario;

fn call(text: &str, scheme: Mobility, seeds: u64) -> Summary {
    let scenario = scenario(&format!("content.objects = 1\n{text}"));
    simulate(&scenario, scheme, (scenario.embedding_config(), seeds), |_| {}).unwrap()
}

/// The caller is at r1 and the server at r11. The callee moves from r7.
fn on_line(moves: &str, scheme: Mobility) -> Summary {
    let text = format!(
        "topology = {{ generator = 'line', routers = 11 }}\nsim.delay_ms = 5
         call = {{ caller = 'r1', callee = 'r7', server = 'r11', timeout_ms = 200 }}\nmove = [{moves}]"
    );
    call(&text, scheme, 1)
}

#[test]
fn each_scheme_takes_as_long_as_its_messages_do() {
    let caller = |scheme| {
        let summary = on_line("{ at_s = 1.001, end = 'callee', to = 'r9' }", scheme);
        assert_eq!(summary.lost, 0);
        (summary.handoffs[0].delay_ms.unwrap().round(), summary.handoffs[0].hops.unwrap())
    };
    // Two links back to r7, two with the Interests that it kept, and eight with the Data. What is
    // asked for at 1.1 s takes longer: eight links each way.
    assert_eq!(caller(Mobility::Forwarding), (179.0, 8));
    // Eight links each for the notice, the Interests and the Data.
    assert_eq!(caller(Mobility::Sender), (220.0, 8));
    // The first unanswered Interest left at 0.98 s. 200 ms later come ten links to the server and
    // back, and eight to the callee and back.
    assert_eq!(caller(Mobility::Rendezvous), (359.0, 8));
    // What is asked for at 1.1 s crosses ten links and two, each way.
    assert_eq!(caller(Mobility::Indirection), (219.0, 12));
}

#[test]
fn only_the_sender_driven_scheme_breaks_when_both_ends_move_at_once() {
    for &scheme in Mobility::ALL {
        let summary = on_line(
            "{ at_s = 1, end = 'callee', to = 'r9' }, { at_s = 1, end = 'caller', to = 'r2' }",
            scheme,
        );
        assert_eq!(
            (summary.broken, summary.lost > 0),
            if scheme == Mobility::Sender { (2, true) } else { (0, false) }
        );
    }
}

#[test]
fn a_move_in_whose_gap_no_new_packet_is_due_is_judged_too() {
    let moves =
        "{ at_s = 1, end = 'caller', to = 'r2' }, { at_s = 1.01, end = 'callee', to = 'r9' }";
    assert_eq!(on_line(moves, Mobility::Sender).broken, 4);
    assert!(on_line(moves, Mobility::MobiCcn).min_delay_ms > Some(150.0));
}

#[test]
fn under_mobiccn_no_packet_is_lost_or_asked_for_again_by_an_end_that_stays() {
    for scheme in Scheme::ALL {
        // The timer is too slow to save anything, so the routers have to send on what is pending.
        let text = format!(
            "topology = {{ generator = 'waxman', routers = 40, degree = 3.5 }}\nsim.delay_ms = 5
             greedy.scheme = '{scheme}'\ncall = {{ timeout_ms = 3000, radius = 4 }}
             move = [{{ at_s = 0.1, end = 'callee', every_s = 0.13, times = 12 }}]"
        );
        let summary = call(&text, Mobility::MobiCcn, 12);
        assert_eq!((summary.lost, summary.broken), (0, 0));
        let stayed = summary.handoffs.iter().filter(|it| it.listener == "caller");
        assert!(
            stayed.clone().count() == 144 && stayed.clone().all(|it| it.delay_ms < Some(2000.0))
        );
    }
}

#[test]
fn a_mobiccn_call_survives_lossy_links_and_outlasts_its_updates() {
    let text =
        "topology = { generator = 'waxman', routers = 20 }\nsim = { delay_ms = 5, loss = 0.03 }
        call = { rate = 10, seconds = 80 }\nmove = [{ at_s = 1, every_s = 1, times = 10 }]";
    let summary = call(text, Mobility::MobiCcn, 6);
    assert_eq!((summary.packets, summary.lost, summary.broken), (9600, 0, 0));
}
