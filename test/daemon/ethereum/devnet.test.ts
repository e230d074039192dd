import assert from 'node:assert/strict'
import { createChainForkConfig } from '@lodestar/config'
import { Lightclient } from '@lodestar/light-client'
import { LightClientRestTransport } from '@lodestar/light-client/transport'
import { getApiFromUrl } from '@lodestar/light-client/utils'
import { connectBeacon } from '../../../daemon/ethereum/beacon.ts'
import { startEthereum } from '../../../devnet/ethereum.ts'
import { waitFor } from '../../../devnet/wait.ts'
import { fromHex, toHex } from '../../../protocol/bytes.ts'
import { periodOf, slotAt } from '../../../protocol/light-client/chain.ts'
import { scratch } from '../../support/scratch.ts'

describe("the devnet's Ethereum", () => {
  let devnet
  const finalizedTime = async () => {
    const { data }: any = await connectBeacon(devnet.beaconUrl, { timeoutMs: 60_000 }).ask({
      kind: 'finality',
    })
    return Number(data.finalized_header.execution.timestamp)
  }
  before(async () => {
    devnet = await startEthereum({ directory: scratch() })
  })
  after(() => devnet?.stop())

  it('is followed by @lodestar/light-client, over two committee periods', async () => {
    const { chain } = devnet
    const schedule = Object.entries<any>(chain.forks).flatMap(([name, { epoch, version }]) => [
      [`${name.toUpperCase()}_FORK_EPOCH`, epoch],
      [`${name.toUpperCase()}_FORK_VERSION`, fromHex(version)],
    ])
    const timing = { SECONDS_PER_SLOT: chain.slotMs / 1000, SLOT_DURATION_MS: chain.slotMs }
    const config = createChainForkConfig({
      ALTAIR_FORK_EPOCH: 0,
      BELLATRIX_FORK_EPOCH: 0,
      BLOB_SCHEDULE: [],
      ...timing,
      ...Object.fromEntries(schedule),
    })
    const client = await Lightclient.initializeFromCheckpointRoot({
      config,
      logger: { error() {}, warn() {}, info() {}, debug() {} },
      genesisData: {
        genesisTime: chain.genesisTime,
        genesisValidatorsRoot: fromHex(chain.genesisValidatorsRoot),
      },
      checkpointRoot: fromHex(await devnet.checkpointAt(2)),
      transport: new LightClientRestTransport(getApiFromUrl(devnet.beaconUrl, 'mainnet')),
    })
    const { number } = await devnet.finalize()
    await devnet.pauseFinality()
    const period = periodOf(slotAt(chain, Date.now() / 1000))
    await client.sync(period - 2, period)
    await devnet.resumeFinality()
    const block = await devnet.rpc('eth_getBlockByNumber', `0x${number.toString(16)}`, false)
    assert.equal(`0x${toHex((client.getFinalized() as any).execution.blockHash)}`, block.hash)
  })

  it('keeps finalized time moving with the clock, and never ahead of it', async () => {
    for (let block = 0; block < 30; block++) await devnet.rpc('evm_mine')
    await devnet.finalize()
    assert.ok((await finalizedTime()) <= Date.now() / 1000)
    const sight = Date.now() / 1000
    await waitFor('a later finalized block', async () => (await finalizedTime()) > sight)
  })

  it("holds to mainnet's limit of gas for a transaction", async () => {
    const { address } = devnet.accounts[0]
    await assert.rejects(
      devnet.rpc('eth_sendTransaction', { from: address, to: address, gas: '0x1000001' }),
      /gas/,
    )
  })
})
