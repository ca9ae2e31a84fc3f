//! Passing every node's signed public key to all. Each node checks what it passes on, so whoever hands over a false
//! key is the one that changed it.

use super::reducer::Toward;
use super::{Subject, TreeReducer};
use crate::base::error::{Error, Result};
use crate::base::text::quoted;
use crate::secure::{Credentials, Keys, SignedKey};

pub(crate) async fn exchange(reducer: &mut TreeReducer<'_>, credentials: &Credentials) -> Result<Keys> {
    reducer.about(Subject::PublicKeys);
    let own = credentials.signed_key(reducer.node);
    let mut keys = vec![own.clone()];
    for child in reducer.children.clone() {
        let theirs: Vec<SignedKey> = reducer.receive(child).await?;
        refuse_forged(reducer, child, theirs.iter().find(|key| !credentials.is_genuine(key)))?;
        keys.extend(theirs);
    }
    keys.sort_by_key(|key| key.node);
    reducer.send(Toward::Root, &keys);
    if let Some(parent) = reducer.parent {
        keys = reducer.receive(parent).await?;
        let is_forged = |key: &&SignedKey| !credentials.is_genuine(key) || key.node == own.node && key.key != own.key;
        refuse_forged(reducer, parent, keys.iter().find(is_forged))?;
    }
    if !keys.iter().map(|key| key.node).eq(0..reducer.job.topology.len()) {
        let name = quoted(reducer.job.name(reducer.node));
        return Err(Error::Network(format!("a neighbour of node {name} left out or repeated a public key")));
    }
    reducer.send(Toward::Leaves, &keys);
    Ok(credentials.keys(&keys))
}

fn refuse_forged(reducer: &TreeReducer<'_>, link: usize, forged: Option<&SignedKey>) -> Result<()> {
    let Some(forged) = forged else { return Ok(()) };
    let owner = reducer.job.topology.names().get(forged.node).ok_or_else(|| reducer.malformed(link))?;
    let [sender, own, owner] =
        [reducer.job.name(reducer.neighbour(link)), reducer.job.name(reducer.node), owner].map(quoted);
    Err(Error::Network(format!(
        "node {sender} handed node {own} a public key that node {owner} did not sign. Either it swapped the key, or their topology files give node {owner} different peer ids"
    )))
}
