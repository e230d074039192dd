import assert from 'node:assert/strict'
import { keccak256 } from 'viem/utils'
import { operatorMove } from '../../devnet/demo/cheats.ts'
import { Stage } from '../../devnet/demo/stage.ts'
import { startDevnet } from '../../devnet/devnet.ts'
import { measure } from '../../devnet/enclave.ts'
import { waitFor } from '../../devnet/wait.ts'
import { approveVersion } from '../../plugins/ao-relay/methods.ts'
import * as depositor from '../../plugins/depositor-watch/methods.ts'
import { governanceCalls, rejectCall } from '../../protocol/registry/calls.ts'
import { readImplementation } from '../../protocol/registry/layout.ts'
import { cleared, command, raised } from '../support/depositor-command.ts'
import { storageOf } from '../support/registry.ts'
import { startReleasedDevnet } from '../support/released-devnet.ts'
import { scratch } from '../support/scratch.ts'

async function goesHome(stage, coin) {
  await stage.move(coin, 'VA', 'unbond', '')
  await stage.runOut(coin, 't1')
  await stage.move(coin, 'UTA', 'finalize', '')
}

/** Each test goes on from the one before. */
describe("a depositor with the first release's TO, AO, enclave, registry and database", function () {
  this.timeout(240_000)
  let devnet
  let node
  let stage
  let old
  let fresh
  before(async () => {
    devnet = await startReleasedDevnet()
    old = await new Stage(devnet).deposit([1_000_000, 2_000_000])
    node = await devnet.upgrade(devnet.depositor)
    stage = new Stage(devnet, node)
  })
  after(() => devnet?.stop())

  it('deposits, with no warning', async () => {
    await waitFor('a vault', () => node.call(depositor.open, {}))
    ;[fresh] = await stage.deposit([3_000_000])
    assert.deepEqual((await command(node, 'status', '--json').json()).warnings, [])
  })

  it('ends a funded ceremony that the TO rejects, and brings its coin home', async () => {
    const [coin] = await stage.register([400_000])
    const followed = command(node, 'deposit', '--wallet', 'devnet')
    await followed.told(/1 of 6 confirmations/)
    await devnet.contracts.send(devnet.to.keys.privateKey, rejectCall(devnet.contracts.registry, [coin.id]))
    const { code, stderr } = await followed.ended
    assert.equal(code, 1)
    assert.match(stderr, /records were rejected by the TO.*brought back to the return address/)
    const { ceremonyId } = (await node.call(depositor.ceremonies, {})).items.find(
      ({ stage }) => stage === 'failed',
    )
    await raised(node, `ceremony/${ceremonyId}`)
    await goesHome(stage, coin)
    await cleared(node, `ceremony/${ceremonyId}`)
  })

  it('is warned that the reserves cannot be asked, and finds its payout in the blocks', async () => {
    const [coin] = old
    await devnet.oracles[0].node.stop()
    await devnet.bitcoind.mineOnly([await operatorMove(stage, coin, 'rebalance')])
    await stage.runOut(coin, 't2')
    await stage.move(coin, 'RCA', 'claim', '')
    await devnet.bitcoind.mine(5)
    await devnet.oracles[0].node.start()
    await stage.caughtUp(node)
    await command(node, 'surrender', coin.id, '--yes').text()

    const redeem = command(node, 'redeem', '500000 sats', '--yes', '--wait', '--json')
    await redeem.told(/warning: the reserves cannot be asked.*redemption 0: .* waiting for the TO/s)
    await waitFor('the payout', async () => {
      if ((await devnet.bitcoind.call('getrawmempool')).length > 0) await devnet.bitcoind.mine()
      return (await node.call(depositor.redemption, { number: 0 })).state === 'paid'
    })
    const { address, redemptions } = await redeem.json()
    const output = await devnet.bitcoind.call('gettxout', redemptions[0].txid, redemptions[0].vout)
    assert.deepEqual([output.value, output.scriptPubKey.address], [0.005, address])
  })

  it('funds nothing under unknown code until that is accepted, and exits all the same', async () => {
    const { ethereum, contracts } = devnet
    const implementation = await readImplementation(storageOf(ethereum, contracts.registry))
    const code = `${await ethereum.rpc('eth_getCode', implementation, 'latest')}00`
    await ethereum.rpc('anvil_setCode', implementation, code)
    await contracts.govern(
      governanceCalls.setVersion(contracts.registry, { pcr0: 'ab'.repeat(48), expiry: 2 ** 33 }),
    )
    const named = new RegExp(
      `accept_code_hashes.*implementation ${implementation} has the code hash ${keccak256(code)}`,
    )
    assert.match((await raised(node, 'registry/code')).message, named)
    await waitFor('the refusal', () =>
      command(node, 'deposit', '0.01 BTC', '--wallet', 'devnet', '--yes')
        .refuses(named)
        .then(() => true),
    )
    await stage.withdraw([fresh])
    await goesHome(stage, fresh)

    await node.stop()
    node.config.plugins['depositor-watch'].accept_code_hashes = [keccak256(code)]
    await node.start()
    await cleared(node, 'registry/code')
    await waitFor('a vault', () => node.call(depositor.open, {}))
  })
})

describe('a depositor before an Ethereum fork', function () {
  this.timeout(240_000)
  let devnet
  after(() => devnet?.stop())

  it('funds while its AO has the fork; once it has not, it warns, and neither funds nor burns', async () => {
    devnet = await startDevnet({
      directory: scratch(),
      ethereum: { gloasInSeconds: 3600 },
      configure: ({ plugins }) =>
        void Object.assign(plugins['depositor-watch'] ?? {}, { oracle_check_seconds: 1 }),
    })
    const { depositor: node, contracts, image } = devnet
    const [oracle] = devnet.oracles
    const [{ id }] = await new Stage(devnet).deposit([1_000_000])

    const { gloas: _, ...forks } = image.chain.forks
    const config = { ...image, chain: { ...image.chain, forks } }
    await contracts.govern(
      governanceCalls.setVersion(contracts.registry, { ...measure({ config }), expiry: 2 ** 33 }),
    )
    await devnet.ethereum.finalize()
    const { pcr0, pcr1 } = measure({ config })
    await oracle.node.call(approveVersion, { pcr0, pcr1 })
    await oracle.enclave.restart({ config })
    const lacks = /lacks Ethereum's fork gloas/
    await waitFor('the warning', async () => lacks.test((await raised(node, `oracle/${oracle.key}`)).message))
    await assert.rejects(node.call(depositor.open, {}), lacks)
    await assert.rejects(node.call(depositor.withdraw, { depositIds: [id] }), lacks)
  })
})
