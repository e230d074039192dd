import assert from 'node:assert/strict'

export const pay = ({ vaultScript }, amounts) => amounts.map((amount) => ({ script: vaultScript, amount }))

/** Takes a ceremony of two coins on the bench up to its registration. `state` takes it on, and says where it stands. */
export async function register(world) {
  const vault = await world.call('open')
  const funding = world.funding(pay(vault, [50_000, 60_000]))
  const { ceremonyId } = await world.call('deposit', { instanceId: vault.instanceId, funding })
  await world.step('ceremonies')
  const state = async () => {
    await world.step('ceremonies', 'ceremonies')
    return world.call('ceremony', { ceremonyId })
  }
  return { ceremonyId, funding, state }
}

/** Neither the held signatures nor the funding have left the node. */
export const assertKeptBack = (world) =>
  assert.deepEqual([world.sent('to.handOver'), world.jobs.size], [[], 0])
