import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { getAddress, keccak256, toHex } from 'viem'
import { probeLimits } from '../../cli/doctor/limits.ts'
import { parseDuration, parseMoment } from '../../cli/times.ts'
import { deployMarket } from '../../devnet/market.ts'
import { addressOf } from '../../protocol/bitcoin/address.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { bsad as command } from '../support/command.ts'
import { oracles } from '../support/parties.ts'
import { activeDeposits, startRegistry } from '../support/registry.ts'
import { scratch } from '../support/scratch.ts'

const day = 86_400
const pcr0 = 'c0'.repeat(48)
const txid = 'e1'.repeat(32)
const taproot = `5120${oracles[1]!.key}`
const reserves = addressOf(taproot, 'mainnet')

describe('bsad deploy and bsad governance', () => {
  let chain, env

  const run = (line, changes = {}) => command(line.split(' '), { env: { ...env, ...changes } })
  async function bsad(line, changes?) {
    const { code, stdout, stderr } = await run(line, changes)
    assert.equal(code, 0, stderr)
    return JSON.parse(stdout)
  }
  async function refusal(line, changes?) {
    const { code, stdout, stderr } = await run(line, changes)
    assert.deepEqual([code, stdout], [1, ''])
    assert.match(stderr, /^bsad: .*\n$/)
    return stderr
  }

  before(async () => {
    chain = await startRegistry()
    env = {
      BSAD_EXECUTION_URL: chain.anvil.url,
      BSAD_ETHEREUM_KEY: chain.governor.privateKey,
      BSAD_REGISTRY: chain.contracts.registry,
    }
  })
  after(() => chain.anvil.process.stop())

  it('deploys a registry, with a key file as an editor saved it', async () => {
    const [deployer, governor] = chain.users
    const file = join(scratch(), 'key')
    writeFileSync(file, `\uFEFF${deployer.privateKey.slice(2).toUpperCase()} \r\n`, 'utf16le')
    const parties = `--governor ${getAddress(governor.address)} --operator ${chain.operator.address}`
    const made = await bsad(`deploy --network mainnet ${parties} --t3 2w --key-file ${file}`, {
      BSAD_ETHEREUM_KEY: '',
    })
    assert.deepEqual(
      [made.chainId, made.governor, made.t3, made.operationTime],
      [31_337, governor.address, 14 * day, day],
    )
    assert.equal((await bsad(`governance list --registry ${made.registry}`)).token, made.token)

    const supplySlot = made.supplySlot
    const second = await bsad(
      `deploy registry --network regtest ${parties} --t3 1d --token ${made.token} --supply-slot ${supplySlot}`,
    )
    assert.deepEqual([second.token, second.supplySlot], [made.token, supplySlot])
    assert.match(await refusal(`deploy --network mainnet ${parties} --t3 3d`), /above 302400 s/)
  })

  it("refuses another's token with the wrong decimals or the wrong slot", async () => {
    const { contracts, operator, users } = chain
    await activeDeposits(contracts, operator, users[0], [50_000])
    const line = `deploy --network regtest --governor ${operator.address} --operator ${operator.address} --t3 1d --token`
    const slot = `--supply-slot ${'00'.repeat(31)}09`
    assert.match(
      await refusal(`${line} ${contracts.token} ${slot}`),
      /does not hold the token's total supply/,
    )
    assert.match(await refusal(`${line} ${users[0].address} ${slot}`), /8 decimals/)
    assert.match(await refusal(`${line} ${contracts.token}`), /--supply-slot: is missing/)
  })

  it('adds an adapter, and removes it and upgrades only after T3', async () => {
    const market = await deployMarket(chain.contracts)
    const adapter = (await bsad(`deploy morpho-adapter ${market.address} ${keccak256(toHex('other'))}`))
      .created
    const implementation = (await bsad('deploy implementation')).created
    await bsad(`governance add-adapter ${adapter}`)
    await bsad(`governance queue remove-adapter ${market.adapter}`)
    await bsad(`governance queue upgrade ${implementation}`)
    await bsad(`governance set-version ${pcr0.toUpperCase()} 2040-01-01`)
    assert.match(await refusal('governance execute 0 --unsigned'), /the contract refuses: NotMature\(\d+\)/)
    await chain.wait(30 * day)
    // What a multisig would do with the printed call.
    const { to, data } = await bsad('governance execute 0 --unsigned')
    await chain.contracts.govern({ to, data })
    const { adapters, queue, versions } = await bsad(`governance list --pcr0 ${pcr0} ${'c1'.repeat(48)}`)
    assert.deepEqual(adapters, [adapter])
    assert.deepEqual(
      queue.map(({ id, detail }) => [id, detail]),
      [[1, `upgrade to the implementation ${implementation}`]],
    )
    assert.deepEqual(
      versions.map(({ expiry }) => expiry),
      [2_208_988_800, null],
    )
  }).timeout(400_000)

  it('records the reserves and sets the limits, of which doctor warns on mainnet until then', async () => {
    const { registry } = chain.contracts
    const ethereum = {
      registry,
      execution_urls: [`${chain.anvil.url}/absent`, chain.anvil.url],
      timeout_seconds: 60,
    }
    const warnings = async (network, changes = {}) =>
      (await probeLimits({ network, ethereum: { ...ethereum, ...changes } } as any)).flatMap(
        ({ name, problem }) => (problem ? name : []),
      )
    assert.deepEqual(await warnings('mainnet'), ['mint cap', 'redemption minimum', 'redemption fee'])
    assert.deepEqual(await warnings('signet'), [])
    assert.deepEqual(await warnings('mainnet', { registry: chain.operator.address }), ['registry limits'])

    await bsad('governance set-mint-cap 2.5 BTC')
    assert.deepEqual(await warnings('mainnet'), ['redemption minimum', 'redemption fee'])
    await bsad('governance set-redemption-terms --minimum 0.001BTC --fee 2,000sats')
    assert.deepEqual(await warnings('mainnet'), [])
    await bsad(`governance set-reserves --address ${reserves.toUpperCase()} --opening ${txid}:2 --first 0`)
    const listed = await bsad('governance list')
    assert.deepEqual(
      [listed.revision, listed.limits, listed.feeRise.from, listed.mintAllowance, listed.reserves],
      [
        2,
        { mintPerDay: 2.5e8, minRedemption: 100_000, redemptionFee: 2000 },
        0,
        2.5e8,
        { script: taproot, first: 0, opening: { txid, vout: 2 } },
      ],
    )

    const causes = {
      [`set-reserves --address ${reserves} --opening ${txid}:0 --first 1`]: /InvalidArgument\(first\)/,
      [`set-reserves --address ${reserves} --first 1`]: /--opening: is missing/,
      [`set-reserves --address ${reserves} --opening ${txid} --first 0`]: /must be TXID:VOUT/,
      [`set-reserves --address ${reserves} --first 1e3`]: /--first: must be a whole number/,
      [`set-reserves --address ${addressOf(`0014${'ab'.repeat(20)}`, 'mainnet')} --first 0`]:
        /must be a Taproot address/,
      'set-redemption-terms --minimum none --fee 5': /--fee: .* has no unit/,
      'set-redemption-terms --minimum none --fee 1BTC': /AmountOutOfRange\(100000000, 0, 100000\)/,
    }
    await Promise.all(
      Object.entries(causes).map(async ([line, cause]) =>
        assert.match(await refusal(`governance ${line}`), cause),
      ),
    )
  })

  it('prints each other call with no endpoint and no key', async () => {
    const { registry } = chain.contracts
    const [a, b] = chain.users.map(({ address }) => address)
    const expected = {
      [`queue replace-adapter ${a} ${b}`]: governanceCalls.queue(registry, {
        kind: 'replaceAdapter',
        adapter: a,
        replacement: b,
      }),
      'queue t3 45d': governanceCalls.queue(registry, { kind: 'setT3', t3: 45 * day }),
      [`queue subtract-debt ${a}`]: governanceCalls.queue(registry, {
        kind: 'replaceAdapter',
        adapter: a,
        replacement: a,
      }),
      [`bar-oracle ${oracles[0]!.key}`]: governanceCalls.barOracle(registry, oracles[0]!.key),
      'set-mint-cap none': governanceCalls.setMintCap(registry, 0),
      'cancel 7': governanceCalls.cancel(registry, 7),
      [`remove-oracle 02${oracles[0]!.key}`]: governanceCalls.removeOracle(registry, oracles[0]!.key),
      [`set-operator ${a}`]: governanceCalls.setOperator(registry, a),
      [`nominate-governor ${b}`]: governanceCalls.nominateGovernor(registry, b),
      'accept-governor': governanceCalls.acceptGovernor(registry),
    }
    const offline = { BSAD_EXECUTION_URL: undefined, BSAD_ETHEREUM_KEY: undefined }
    assert.deepEqual(
      await Promise.all(Object.keys(expected).map((line) => bsad(`governance ${line} --unsigned`, offline))),
      Object.values(expected).map((call) => ({ ...call, value: '0' })),
    )
    const { to, data } = await bsad(`deploy aave-adapter ${a} --unsigned`, offline)
    assert.ok(to === null && data.endsWith(a.slice(2)))
  })

  it('refuses with the cause, sends nothing and shows no secret', async () => {
    const block = await chain.anvil.rpc('eth_blockNumber')
    const [stranger] = chain.users
    const line = `governance set-operator ${stranger.address}`
    const { registry } = chain.contracts
    const [foreign, keyless, absent, outOfRange, lost, coded] = await Promise.all([
      refusal(line, { BSAD_ETHEREUM_KEY: stranger.privateKey }),
      refusal(line, { BSAD_ETHEREUM_KEY: undefined }),
      refusal(line, { BSAD_REGISTRY: stranger.address }),
      refusal(line, { BSAD_ETHEREUM_KEY: 'f'.repeat(64) }),
      refusal(line, { BSAD_EXECUTION_URL: `${chain.anvil.url}/hunter2` }),
      refusal(`deploy --network regtest --governor ${registry} --operator ${registry} --t3 1d`),
    ])
    assert.match(foreign, /NotAllowed/)
    assert.match(keyless, /give a key/)
    assert.match(absent, /there is no registry at/)
    assert.match(coded, /InvalidArgument\(operator\)/)
    assert.equal(outOfRange, 'bsad: the key in BSAD_ETHEREUM_KEY is not a secp256k1 private key\n')
    assert.ok(lost.includes(chain.anvil.url) && !lost.includes('hunter2'), lost)
    assert.equal(await chain.anvil.rpc('eth_blockNumber'), block)
  })
})

describe('durations and moments', () => {
  it('reads them as people type them', () => {
    assert.deepEqual(['90s', ' 2 MIN', '36 hours', '30d', '1 week'].map(parseDuration), [
      90,
      120,
      129_600,
      30 * day,
      7 * day,
    ])
    for (const text of ['2030-01-31', ' 2030-01-31 02:00+02:00', '2030-01-31t00:00:00.000z', '1896048000']) {
      assert.equal(parseMoment(text), 1_896_048_000)
    }
  })

  it('refuses what could be read two ways', () => {
    for (const text of ['30', '6m', '1.5d', '-1d', '', '9999999w'])
      assert.throws(() => parseDuration(text), /the duration/)
    for (const text of [
      '2030-02-30',
      '2030-13-01',
      '2030-01-31T12:00',
      '01/02/2030',
      '20300131',
      '1896048000000',
      '',
    ]) {
      assert.throws(() => parseMoment(text), /is not a date/)
    }
  })
})
