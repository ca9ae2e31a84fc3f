"""A small network learns three spirals, of which each node has its own points. It needs PyTorch, and no download.

    peeropt launch --topology ring:4 -- python examples/train.py    # four processes
    torchrun --nproc-per-node 4 examples/train.py                   # the same, under torchrun
    python examples/train.py --simulate                             # the same bits in one process
"""

import hashlib
import sys

import torch

import peeropt

STEPS = 600
SETTINGS = {"topology": "ring:4", "schedule": "every:10", "out": "peeropt-out/spirals"}


def spirals(rows: int, seed: int) -> tuple[torch.Tensor, torch.Tensor]:
    generator = torch.Generator().manual_seed(seed)
    arm = torch.randint(3, (rows,), generator=generator)
    radius = 0.1 + torch.rand(rows, generator=generator)
    angle = 4 * radius + arm * 2 * torch.pi / 3 + 0.2 * torch.randn(rows, generator=generator)
    return torch.stack([radius * angle.cos(), radius * angle.sin()], dim=1), arm


def train(peer: peeropt.Peer) -> str:
    torch.manual_seed(peer.index)
    x, y = spirals(200, seed=peer.index)
    model = torch.nn.Sequential(torch.nn.Linear(2, 32), torch.nn.ReLU(), torch.nn.Linear(32, 32), torch.nn.ReLU(), torch.nn.Linear(32, 3))
    optimizer = peeropt.torch.Consensus(torch.optim.AdamW(model.parameters(), lr=0.01), model, peer)
    while peer.step < STEPS:
        batch = torch.randint(len(y), (16,))
        loss = torch.nn.functional.cross_entropy(model(x[batch]), y[batch])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        peer.log(loss=loss)
    optimizer.finish()

    x, y = spirals(2000, seed=1000)
    accuracy = (model(x).argmax(dim=1) == y).float().mean()
    weights = torch.nn.utils.parameters_to_vector(model.parameters()).detach().numpy()
    return f"node {peer.name}: test accuracy {accuracy:.1%}, weights {hashlib.sha256(weights.tobytes()).hexdigest()[:12]}\n"


if __name__ == "__main__":
    torch.set_num_threads(1)
    if "--simulate" in sys.argv:
        sys.stdout.writelines(peeropt.simulate_peers(train, **SETTINGS))
    else:
        with peeropt.join(**SETTINGS) as peer:
            sys.stdout.write(train(peer))
