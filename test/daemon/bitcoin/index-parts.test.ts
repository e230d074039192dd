import assert from 'node:assert/strict'
import { RescanGroups } from '../../../daemon/bitcoin/rescan-groups.ts'
import { WatchList } from '../../../daemon/bitcoin/watch-list.ts'
import { openStore } from '../../../daemon/store/store.ts'
import { outpointPrint } from '../../../protocol/bitcoin/block-filter.ts'
import { sha256, toHex } from '../../../protocol/bytes.ts'
import { scratch } from '../../support/scratch.ts'

describe('the order of reading history', () => {
  /** Reads `turns` blocks, and gives their heights. */
  const read = (groups, turns, urgent: string[] = []) =>
    Array.from({ length: turns }, () => {
      const height = groups.next(urgent)
      groups.lower(groups.at(height), height - 1)
      return height
    })

  it('lets a later deposit catch up, and then shares every block', () => {
    const groups = new RescanGroups()
    groups.add('early', 100)
    groups.add('late', 103)
    read(groups, 12)
    const [height] = read(groups, 1)
    assert.deepEqual([...groups.at(height - 1)!.members].sort(), ['early', 'late'])
  })

  it('gives every deposit turns, and an urgent one every other turn', () => {
    const groups = new RescanGroups()
    for (const [id, height] of Object.entries({ liar: 900_000, honest: 800_000, disputed: 750_000 }))
      groups.add(id, height)
    const heights = read(groups, 6)
    assert.ok(heights.includes(800_000) && heights.includes(750_000))
    assert.equal(read(groups, 10, ['disputed']).filter((height) => height < 750_000).length, 5)
  })
})

describe('the watch list', () => {
  it('comes back whole from the store, wherever its last page ended', async () => {
    const store = await openStore(scratch(), 'test')
    const table = store.table<string>('filter')
    const outpoints: any[] = []
    for (const added of [1, 1022, 1, 0, 1, 3000]) {
      const list = await WatchList.load(table)
      for (let count = 0; count < added; count++) {
        outpoints.push({ txid: toHex(sha256(Buffer.from(`${outpoints.length}`))), vout: 0 })
        list.addOutpoint(outpoints.at(-1))
      }
      await store.commit(list.takeWrites())
      const { filter } = await WatchList.load(table)
      assert.ok(outpoints.every((outpoint) => filter.has(outpointPrint(outpoint))))
      assert.ok(!filter.has(outpointPrint({ ...outpoints[0], vout: 1 })))
    }
    await store.close()
  })
})
