import { z } from 'zod'
import { connectExecution } from '../../daemon/ethereum/execution.ts'
import { createBlock, finalize } from '../../devnet/beacon/block.ts'
import { slotAt, slotsPerEpoch } from '../../protocol/light-client/chain.ts'

/**
 * For a beacon proxy: finality with mainnet's timing, in the devnet's short slots. An epoch's first block finalizes the
 * checkpoint of two epochs before, and is signed in the slot after. Each epoch adds 32 execution blocks.
 */
export function finalityByEpoch({ chain, executionUrl }) {
  const execution = connectExecution(executionUrl, { timeoutMs: 60_000 })
  const updates = new Map<number, Promise<unknown>>()

  async function updateOf(epoch: number) {
    await execution.call('anvil_mine', ['0x1f', '0x0'], z.unknown())
    await execution.call('evm_mine', [], z.unknown())
    const block = await execution.call('eth_getBlockByNumber', ['latest', false], z.any())
    const checkpoint = createBlock(chain, (epoch - 2) * slotsPerEpoch, block)
    return finalize(chain, checkpoint, { attestedSlot: epoch * slotsPerEpoch }).update(
      'LightClientFinalityUpdate',
    )
  }

  return async ({ name, forward }) => {
    if (!name.endsWith('finality_update')) return forward()
    const epoch = Math.floor((slotAt(chain, Date.now() / 1000) - 1) / slotsPerEpoch)
    if (!updates.has(epoch)) updates.set(epoch, updateOf(epoch))
    return updates.get(epoch)
  }
}
