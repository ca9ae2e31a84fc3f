//! A real node's part in a description. It is all set-up, so there is nothing to checkpoint until the result.

use super::checkpoint::{Checkpoint, Stage};
use super::equipment::Equipment;
use super::packet::Topic;
use super::saver::Saver;
use super::state::{Channel, SharedState, Workload};
use crate::base::error::Result;
use crate::collective::setup::{self, LocalData};
use crate::collective::{Group, RowLedger, TreeReducer, keys};
use crate::job::Job;
use crate::model::Description;
use crate::secure::{Credentials, Masks, Sequence};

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
            describe(shared, job, node, local_data, equipment.credentials.as_ref(), equipment.ledger.as_deref()).await?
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

async fn describe(
    shared: &SharedState,
    job: &Job,
    node: usize,
    local_data: LocalData,
    credentials: Option<&Credentials>,
    ledger: Option<&dyn RowLedger>,
) -> Result<Description> {
    let mut channel = Channel { shared, topic: Topic::Setup };
    let mut reducer = TreeReducer::new(job, node, &job.tree, &mut channel);
    let masks = match credentials {
        Some(credentials) => Some(Masks::new(credentials, &keys::exchange(&mut reducer, credentials).await?, node)),
        None => None,
    };
    let mut group = Group::of_one(reducer.masked(masks.as_ref(), Sequence::Setup)).in_study(ledger);
    setup::describe(&mut group, vec![local_data]).await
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
