//! A real node's part in a description. It is all set-up, so there is nothing to checkpoint until the result.

use super::checkpoint::{Checkpoint, Stage};
use super::equipment::Equipment;
use super::opening::in_set_up;
use super::saver::Saver;
use super::state::{SharedState, Workload};
use crate::base::error::Result;
use crate::collective::setup::{self, LocalData};
use crate::job::Job;
use crate::model::Description;

pub(super) async fn run(
    shared: &SharedState,
    job: &Job,
    node: usize,
    local_data: LocalData,
    saved: Option<Checkpoint>,
    equipment: Equipment,
) -> Result<Description> {
    let next_serial = saved.as_ref().map_or(0, |saved| saved.serial + 1);
    let description = match saved.map(|saved| saved.stage) {
        Some(Stage::Described(description)) => description,
        _ => {
            let (credentials, ledger) = (equipment.credentials.as_ref(), equipment.ledger.as_deref());
            let described = in_set_up(shared, job, node, credentials, ledger, |group| {
                Box::pin(setup::describe(group, vec![local_data]))
            });
            described.await?.0
        }
    };
    let mut saver = equipment.checkpointing.map(Saver::new);
    shared.yield_to_driver(Workload::Heavy).await;
    if let Some(saver) = &mut saver {
        saver.next_serial = next_serial;
        // Both checkpoints must hold the result, since neighbours forget everything on hearing that this node has it.
        for _ in 0..2 {
            saver.write(shared, &checkpoint(shared, saver.next_serial, &description), 0)?;
        }
    }
    shared.lock().endpoint.finish();
    shared.see_off(|_| {}).await?;
    Ok(description)
}

fn checkpoint(shared: &SharedState, serial: u64, description: &Description) -> Checkpoint {
    let endpoint = &shared.lock().endpoint;
    Checkpoint {
        serial,
        identity: endpoint.identity().clone(),
        agreement: Default::default(),
        stage: Stage::Described(description.clone()),
        machine: Default::default(),
        participation: Vec::new(),
        attendance: Default::default(),
        neighbours: endpoint.save(),
    }
}
