import assert from 'node:assert/strict'
import {
  checkHorizon,
  checkOraclesAccepted,
  checkRecord,
  checkResolutions,
  checkTerms,
  depositsOf,
} from '../../../protocol/covenant/ceremony.ts'
import { Covenant } from '../../../protocol/covenant/covenant.ts'
import { exitTime, presets } from '../../../protocol/covenant/presets.ts'
import { depositor, operator, oracles, testVault } from '../../support/parties.ts'

const vault = testVault({ t1: 144, t2: 144 })
const { instance } = vault
const preset = presets.mainnet
const coin = (vout) => ({ txid: 'ab'.repeat(32), vout, amount: 1_000_000 })
const signed = (vout) => {
  const covenant = new Covenant(vault, coin(vout))
  const [resolveChallenge, resolveRebalance] = ['resolveChallenge', 'resolveRebalance'].map((name) =>
    depositor.sign(covenant.spend(name).sighash),
  )
  return { ...coin(vout), resolveChallenge, resolveRebalance }
}

describe('ceremony checks', () => {
  it("hold an instance to the party's own chain and presets", () => {
    const own = { chainId: instance.chainId, registry: instance.registry, preset }
    checkTerms({ ...instance, hopFee: 5000 }, own)
    assert.throws(() => checkTerms({ ...instance, chainId: 1 }, own), /is for chain 1/)
    assert.throws(() => checkTerms({ ...instance, registry: instance.account }, own), /is for the registry/)
    assert.throws(() => checkTerms({ ...instance, t1: 143 }, own), /t1 of 143/)
    assert.throws(() => checkTerms({ ...instance, t2: 143 }, own), /t2 of 143/)
    assert.throws(() => checkTerms({ ...instance, hopFee: 5001 }, own), /hopFee of 5001/)
    assert.throws(
      () => checkOraclesAccepted(instance, { oracles: [{ key: oracles[1].key }] }),
      /is not accepted/,
    )
  })

  it('need T3, each version and each queued change to outlast the exit time', () => {
    const exit = 288 * 750 + 86_400
    assert.equal(exitTime(instance, preset), exit)
    const good = {
      t3: exit + 1,
      versions: [{ pcr0: 'aa', expiry: exit + 11 }],
      queue: [{ id: 4, kind: 'upgrade', maturesAt: exit + 11 }],
    }
    const check = (changes) =>
      checkHorizon(instance, {
        preset,
        now: 10,
        governance: { ...good, ...changes },
        running: [{ key: oracles[0].key, pcr0: 'aa' }],
      })
    check({})
    assert.throws(() => check({ t3: exit }), /T3 is/)
    assert.throws(() => check({ versions: [] }), /runs no version/)
    assert.throws(() => check({ versions: [{ pcr0: 'aa', expiry: exit + 10 }] }), /expires within/)
    assert.throws(
      () => check({ queue: [{ id: 4, kind: 'upgrade', maturesAt: exit + 10 }] }),
      /queued change 4/,
    )
  })

  it('refuse a funding transaction whose txid could change', () => {
    const input = { ...coin(0), sequence: 0, witness: ['00'] }
    const toVault = { script: vault.tree('VA').script, amount: 5000 }
    const tx = {
      version: 2,
      lockTime: 0,
      inputs: [input],
      outputs: [toVault, { script: '51', amount: 1 }, toVault],
    }
    assert.deepEqual(
      depositsOf(tx, vault).map(({ vout }) => vout),
      [0, 2],
    )
    assert.throws(
      () => depositsOf({ ...tx, inputs: [input, { ...input, witness: [] }] }, vault),
      /input 1 .* not a signed segwit input/,
    )
    assert.throws(() => depositsOf({ ...tx, outputs: [] }, vault), /pays nothing to the vault/)
  })

  it('name the one bad signature among many, wherever it is', () => {
    const deposits = Array.from({ length: 20 }, (_, vout) => signed(vout))
    assert.equal(checkResolutions(vault, deposits).length, 20)
    for (const at of [0, 7, 19]) {
      const swapped = deposits.with(at, { ...deposits[at], resolveRebalance: deposits[at].resolveChallenge })
      assert.throws(
        () => checkResolutions(vault, swapped),
        new RegExp(`resolveRebalance signature for \\w+:${at} is not valid`),
      )
    }
    assert.throws(() => checkResolutions(vault, [deposits[0], deposits[0]]), /is a duplicate/)
    assert.throws(() => checkResolutions(vault, Array(101).fill(deposits[0])), /1 to 100 deposits/)
  })

  it('refuse two bad signatures whose errors cancel in a plain sum', () => {
    const deposits = Array.from({ length: 20 }, (_, vout) => signed(vout))
    const shift = (signature, by) =>
      signature.slice(0, 64) + (BigInt(`0x${signature.slice(64)}`) + by).toString(16).padStart(64, '0')
    deposits[3].resolveChallenge = shift(deposits[3].resolveChallenge, 1n)
    deposits[4].resolveChallenge = shift(deposits[4].resolveChallenge, -1n)
    assert.throws(() => checkResolutions(vault, deposits), /:3 is not valid/)
  })

  it('accept only the record that the depositor agreed to', () => {
    const covenant = new Covenant(vault, coin(0))
    const signatures = { ...signed(0), unbond: operator.sign(covenant.spend('unbond').sighash) }
    const check = (changes) =>
      checkRecord(
        covenant,
        { ...coin(0), status: 'Pending', tweakData: vault.tweakData, signatures, ...changes },
        'Pending',
      )
    check({})
    assert.throws(() => check({ status: 'Rejected' }), /is Rejected, not Pending/)
    assert.throws(() => check({ tweakData: testVault().tweakData }), /another instance/)
    assert.throws(() => check({ amount: 999_999 }), /amount of 999999/)
    assert.throws(
      () => check({ signatures: { ...signatures, unbond: signatures.resolveChallenge } }),
      /no valid unbond signature/,
    )
    assert.throws(
      () => check({ signatures: { ...signatures, resolveChallenge: signatures.unbond } }),
      /resolveChallenge signature/,
    )
  })
})
