import assert from 'node:assert/strict'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { scriptOf } from '../../../../protocol/bitcoin/address.ts'
import { coreWallet } from '../../../support/core-wallet.ts'
import { command } from '../../../support/depositor-command.ts'
import { scratch } from '../../../support/scratch.ts'

/** The recovery file's own instructions, with no code of ours between the file and the chains. */
export function recovery(shared) {
  let core
  after(() => core?.close())

  it('exits from the recovery file, with Bitcoin Core and an Ethereum key', async () => {
    const { devnet, resting } = shared
    const { bitcoind, ethereum, contracts, depositor: node } = devnet
    const { files } = await command(node, 'recover', 'files', resting.id, '--out', scratch(), '--json').json()
    const text = await readFile(files[0], 'utf8')
    assert.equal(
      await readFile(join(node.dataDir, 'plugins/depositor-watch/recovery', `${resting.id}.json`), 'utf8'),
      text,
    )
    await Promise.all([node, devnet.to].map((party) => party.stop('SIGKILL')))
    const { descriptor, ethereumKey } = await command(node, 'recover', 'key', '--yes', '--json').json()
    const file = JSON.parse(text)

    core = await coreWallet(bitcoind, 'rescue')
    await core.receive(100_000)
    const [{ success }] = await core.call('importdescriptors', [{ desc: descriptor, timestamp: 'now' }])
    assert.ok(success)
    assert.ok((await core.call('gettxout', file.coin.txid, file.coin.vout)).confirmations >= 6)

    const { to, status, withdraw } = file.ethereum
    const statusNow = async () => Number(await ethereum.rpc('eth_call', { to, data: status }, 'latest'))
    assert.equal(await statusNow(), 2)
    await contracts.send(ethereumKey, { to, data: withdraw })
    assert.equal(await statusNow(), 3)

    const signed = async (psbt) => (await core.call('walletprocesspsbt', psbt)).hex
    const child = (await core.call('finalizepsbt', await core.feeChild(file.feeChild))).hex
    const { package_msg } = await core.call('submitpackage', [await signed(file.unbond.psbt), child])
    assert.equal(package_msg, 'success')
    const finalize = await signed(file.finalize.find(({ feeRate }) => feeRate === 3).psbt)
    await bitcoind.mine(file.instance.t1 - 1)
    await assert.rejects(core.call('sendrawtransaction', finalize), /non-BIP68-final/)
    await bitcoind.mine()
    const txid = await core.call('sendrawtransaction', finalize)
    await bitcoind.mine()

    const { outputs, fee } = (await devnet.explorer.sync()).all().find((mined) => mined.txid === txid)
    const script = scriptOf(node.config.plugins['depositor-watch'].return_address, 'regtest')
    assert.deepEqual(outputs, [{ script, amount: 1_000_000 - 500 - 330 - fee }])
    assert.ok(fee < 600)
  })
}
