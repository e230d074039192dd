import assert from 'node:assert/strict'
import { RawPSBTV0 } from '@scure/btc-signer/psbt.js'
import { timeoutPsbtOf } from '../../protocol/bitcoin/psbt.ts'
import { keyPathScript } from '../../protocol/bitcoin/taproot.ts'
import { fromHex } from '../../protocol/bytes.ts'
import * as bsad from '../../protocol/index.ts'
import { governanceCalls } from '../../protocol/registry/calls.ts'
import { changesOf, flipsOf, refuses } from '../support/library.ts'
import { depositor, operator, oracles, party, testVault } from '../support/parties.ts'

const vault = testVault({ oracleKeys: oracles.slice(0, 2).map(({ key }) => key) })
const { instance, tweakData } = vault
const [reserves, thief] = ['reserves', 'thief'].map((name) => keyPathScript(party(name).key))
const [first, second, foreign] = [0, 1, 2].map(
  (vout) => new bsad.Covenant(vault, { txid: 'ab'.repeat(32), vout, amount: 100_000 }),
)
const split = second.split(40_000, reserves)
const remainder = new bsad.Covenant(vault, split.firstOutput)
const expected = {
  instance,
  deposits: [first.coin, { ...second.coin, split: { remainder: 40_000, reserves } }],
}

describe("a wallet's check of a PSBT", () => {
  const check = (psbt) => bsad.checkPsbt(expected, psbt, { maxFeeRate: 10 })
  const cosigned = (spend) => bsad.psbtOf(spend, { [operator.key]: operator.sign(spend.sighash) })
  const finalizeAt = (feeRate) => bsad.finalizePsbtsOf(first, [feeRate])[0].psbt
  const psbts = {
    unbond: cosigned(first.spend('unbond')),
    challenge: bsad.psbtOf(first.spend('challenge')),
    rebalance: bsad.psbtOf(first.spend('rebalance')),
    resolveChallenge: bsad.psbtOf(first.spend('resolveChallenge')),
    resolveRebalance: bsad.psbtOf(first.spend('resolveRebalance')),
    cooperative: cosigned(first.cooperative()),
    split: bsad.psbtOf(split),
    finalize: finalizeAt(10),
    feeChild: bsad.feeChildPsbtOf(first.spend('unbond')),
  }
  function altered(name, change) {
    const maps: any = RawPSBTV0.decode(Buffer.from(psbts[name], 'base64'))
    change({ maps, tx: maps.global.unsignedTx, input: maps.inputs[0] })
    return Buffer.from(RawPSBTV0.encode(maps)).toString('base64')
  }

  it('names each, with its deposit, sighash type and fee', () => {
    for (const [name, psbt] of Object.entries(psbts)) {
      const { outputs, ...checked } = check(psbt)
      assert.deepEqual(checked, {
        name,
        depositId: (name === 'split' ? second : first).id,
        sighashType: name.startsWith('resolve') ? 'ALL|ANYONECANPAY' : 'DEFAULT',
        fee: { finalize: 1370, feeChild: 330 }[name] ?? 500,
      })
    }
    assert.deepEqual(check(psbts.split).outputs, split.transaction.outputs)
    assert.equal(check(bsad.psbtOf(remainder.spend('challenge'))).depositId, remainder.id)
    assert.equal(check(bsad.feeChildPsbtOf(first.cooperative())).name, 'feeChild')
    assert.equal(check(bsad.psbtOf(first.spend('unbond'))).name, 'unbond')
  })

  it('refuses what is not text, and a limit that is not a finite number', () => {
    for (const psbt of [undefined, null, 7, { psbt: psbts.unbond }, Buffer.from(psbts.unbond, 'base64')])
      refuses(() => check(psbt), /must be text/)
    for (const maxFeeRate of [10n, Number.POSITIVE_INFINITY, Number.NaN] as any[])
      refuses(() => bsad.checkPsbt(expected, psbts.finalize, { maxFeeRate }), /needs a maxFeeRate/)
  })

  it('takes the largest that a node makes, in hex too', () => {
    const crowded = new bsad.Covenant(testVault({ oracleKeys: oracles.map(({ key }) => key) }), first.coin)
    const hex = Buffer.from(bsad.psbtOf(crowded.spend('resolveChallenge')), 'base64').toString('hex')
    const wanted = { instance: crowded.instance, deposits: [first.coin] }
    assert.equal(bsad.checkPsbt(wanted, hex).name, 'resolveChallenge')
  })

  for (const name of ['unbond', 'resolveChallenge', 'feeChild']) {
    it(`refuses the ${name} with any one byte changed`, () => {
      for (const [at, psbt] of flipsOf(psbts[name])) refuses(() => check(psbt), /./, `byte ${at}`)
    })
  }

  const everywhere = [
    [({ tx }) => (tx.version = 1), /version is 1, not [23]/],
    [({ tx }) => (tx.lockTime = 9), /lockTime is 9, not 0/],
    [({ tx }) => (tx.inputs[0].sequence = 7), /sequence is 7/],
    [({ tx }) => (tx.inputs[0].index = 9), /:9, which comes from no expected deposit/],
    [({ tx, maps }) => tx.inputs.push({ ...tx.inputs[0], index: 5 }) && maps.inputs.push({}), /2 inputs/],
    [
      ({ tx, maps }) => tx.outputs.push({ script: fromHex(thief), amount: 0n }) && maps.outputs.push({}),
      /outputs\[\d\] should not be there/,
    ],
    [({ input }) => (input.sighashType = 2), /sighashType (is 2|should not be there)/],
    [({ input }) => (input.witnessUtxo.amount += 1n), /witnessUtxo.amount/],
    [({ input }) => (input.witnessUtxo.script = fromHex(thief)), /witnessUtxo.script/],
    [({ input }) => (input.tapInternalKey = fromHex(operator.key)), /tapInternalKey/],
    [({ input }) => (input.tapMerkleRoot = new Uint8Array(32)), /tapMerkleRoot/],
    [({ input }) => (input.tapBip32Derivation[0][1].der.path = [1]), /der.path\[0\] should not/],
    [
      ({ input }) => (input.unknown = [[{ type: 0xf0, key: fromHex('') }, fromHex('00')]]),
      /unknown should not/,
    ],
  ] as const
  for (const [change, cause] of everywhere) {
    it(`refuses each with ${cause}`, () => {
      for (const name of Object.keys(psbts)) refuses(() => check(altered(name, change)), cause, name)
    })
  }

  it('refuses another payee, amount or leaf', () => {
    const leaf = ({ input }) => input.tapLeafScript[0]
    for (const name of Object.keys(psbts).filter((name) => name !== 'feeChild')) {
      const refused = (change, cause) => refuses(() => check(altered(name, change)), cause, name)
      refused(({ tx }) => (tx.outputs[0].script = fromHex(thief)), new RegExp(`pays the script ${thief}`))
      refused(
        ({ tx }) => (tx.outputs[0].amount -= 1n),
        /outputs\[0\].amount|fee of 1371 sats, above the 1370/,
      )
      refused((psbt) => (leaf(psbt)[1] = fromHex('51c0')), /tapLeafScript/)
      refused((psbt) => leaf(psbt)[0].merklePath.push(new Uint8Array(32)), /merklePath/)
      refused(
        ({ maps }) => (maps.outputs[0].tapInternalKey = fromHex(depositor.key)),
        /outputs\[0\].tapInternalKey/,
      )
      if (name !== 'finalize')
        refused(({ tx }) => (tx.outputs[1].script = fromHex(thief)), /outputs\[1\].script/)
    }
    refuses(
      () => check(altered('resolveChallenge', ({ input }) => delete input.sighashType)),
      /sighashType is missing/,
    )
  })

  it("holds a finalize to the wallet's fee rate", () => {
    assert.equal(check(finalizeAt(1)).fee, 137)
    refuses(() => check(finalizeAt(11)), /above the 1370 of 10 sat\/vB/)
    for (const maxFeeRate of [undefined, Number.NaN, 0])
      refuses(() => bsad.checkPsbt(expected, finalizeAt(1), { maxFeeRate }), /needs a maxFeeRate/)
    const paying = (amount) => altered('finalize', ({ tx }) => (tx.outputs[0].amount = amount))
    refuses(() => check(paying(100_000n)), /more than its coin holds/)
    refuses(() => bsad.checkPsbt(expected, paying(329n), { maxFeeRate: 1000 }), /only dust/)
  })

  it("refuses what is valid for another deposit, instance, split or party, and a TO's bad signature", () => {
    const other = new bsad.Covenant(testVault({ ...instance, returnScript: thief }), first.coin)
    const claim = timeoutPsbtOf(first.timeout('UCA'), vault.tree('UCA'), operator.key, {
      script: instance.returnScript,
      amount: 90_000,
    })
    const cases = [
      [bsad.psbtOf(foreign.spend('unbond')), /no expected deposit/],
      [bsad.psbtOf(other.spend('rebalance')), /not the expected unbond or rebalance or cooperative/],
      [bsad.psbtOf(first.split(40_000, reserves)), /not the expected unbond/],
      [bsad.psbtOf(second.split(39_999, reserves)), /amount is 39999, not 40000/],
      [bsad.feeChildPsbtOf(first.spend('challenge')), /no expected deposit/],
      [claim, /not the resolveChallenge/],
      [
        bsad.psbtOf(first.spend('unbond'), { [operator.key]: '11'.repeat(64) }),
        /TO's signature .* not valid/,
      ],
      [cosigned(first.spend('challenge')), /tapScriptSig should not be there/],
      ['hello', /not a PSBT/],
      ['A'.repeat(32_769), /longer than 32768/],
    ] as const
    for (const [psbt, cause] of cases) refuses(() => check(psbt), cause)
  })

  it('follows an expectation that has changed since the last call, and refuses an invalid one', () => {
    const mine = { instance: { ...instance }, deposits: [{ ...first.coin }] }
    assert.equal(bsad.checkPsbt(mine, psbts.unbond).name, 'unbond')
    mine.deposits[0].amount++
    refuses(() => bsad.checkPsbt(mine, psbts.unbond), /signature/)
    mine.instance.t1 = 0
    refuses(() => bsad.checkPsbt(mine, psbts.unbond), /invalid instance: t1/)
  })
})

describe("a wallet's check of a consent", () => {
  const check = (consent) => bsad.checkConsent(expected, consent)
  const names = ['resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance']
  const signed = (covenant) => ({
    ...covenant.coin,
    ...Object.fromEntries(names.map((name) => [name, depositor.sign(covenant.spend(name).sighash)])),
  })
  const chosen = { birthHeight: 100, deadline: 2_000_000_000 }
  const registering = (...covenants) =>
    bsad.registrationConsent({ tweakData, ...chosen, deposits: covenants.map(signed) })
  const remaining = (covenant) =>
    bsad.remainderConsent({ tweakData, ...chosen, parent: second.id, deposit: signed(covenant) })

  it('names both kinds', () => {
    assert.deepEqual(check(registering(second, first)), {
      name: 'registration',
      depositIds: [second.id, first.id],
      ...chosen,
    })
    assert.deepEqual(check(remaining(remainder)), {
      name: 'remainder',
      depositIds: [remainder.id],
      ...chosen,
    })
  })

  it('refuses a change of any value but the two that it reports', () => {
    for (const consent of [registering(first), remaining(remainder)]) {
      const changes = [...changesOf(consent)]
      assert.ok(changes.length > 40)
      for (const [path, changed] of changes) {
        const free = /^\.message\.(birthHeight|deadline)$/.exec(path)?.[1]
        if (free) assert.equal(check(changed)[free], chosen[free] + 1)
        else refuses(() => check(changed), /./, path)
      }
    }
  })

  it('refuses deposits that are foreign, doubled or of the other kind, and anything added', () => {
    const good = registering(first)
    const cases = [
      [registering(first, foreign), /:2, which is not expected/],
      [registering(first, first), /duplicate/],
      [registering(), /deposits/],
      [registering(remainder), /as a new deposit/],
      [remaining(first), /remainder of no expected split/],
      [{ ...good, domain: { ...good.domain, salt: '0x00' } }, /domain.salt should not be there/],
      [{ ...good, domain: { ...good.domain, name: 'a\nb\u202e' } }, /domain.name is "a\\nb\?"/],
      [{ ...good, types: { ...good.types, constructor: [] } }, /types.constructor should not be there/],
      [{ ...good, primaryType: 'Permit' }, /not a consent/],
      [null, /not a consent/],
    ] as const
    for (const [consent, cause] of cases) refuses(() => check(consent), cause)
  })
})

describe("a wallet's check of a call", () => {
  const { registry, account: from } = instance
  const redemption = { amount: 5000, script: instance.returnScript, maxFee: 100 }
  const check = (call, limits: any = { redemption }) => bsad.checkCall(expected, { from, ...call }, limits)
  const withdraw = bsad.withdrawCall(registry, [first.id])

  it('names those of expected deposits, and refuses one more', () => {
    const calls = {
      withdraw: bsad.withdrawCall,
      reject: bsad.rejectCall,
      surrender: bsad.surrenderCall,
      reorder: bsad.reorderCall,
    }
    for (const [name, callOf] of Object.entries(calls)) {
      const depositIds = [first.id, remainder.id]
      assert.deepEqual(check(callOf(registry, depositIds)), { name, depositIds })
      refuses(() => check(callOf(registry, [first.id, foreign.id])), /which is not expected/)
    }
  })

  it('takes the deposits of several instances of the account', () => {
    const call = { from, ...bsad.reorderCall(registry, [first.id, foreign.id]) }
    const and = (changes) => [expected, { instance: { ...instance, ...changes }, deposits: [foreign.coin] }]
    assert.equal(bsad.checkCall(and({ t1: 7 }), call).name, 'reorder')
    refuses(() => bsad.checkCall(and({ account: registry }), call), /which is not expected/)
  })

  it('holds a redeem to its amount, payee and fee', () => {
    const redeem = (changes) => {
      const { amount, script, maxFee } = { ...redemption, ...changes }
      return bsad.redeemCall(registry, amount, script, maxFee)
    }
    assert.deepEqual(check(redeem({})), { name: 'redeem', ...redemption })
    const { maxFee: _, ...free } = redemption
    assert.deepEqual(check(redeem({ maxFee: undefined }), { redemption: free }), { name: 'redeem', ...free })
    refuses(() => check(redeem({}), {}), /no redemption is expected/)
    refuses(() => check(redeem({ amount: 5001 })), /burns 5001 sats, not 5000/)
    refuses(() => check(redeem({ script: thief })), /pays the script/)
    for (const maxFee of [101, undefined])
      refuses(() => check(redeem({ maxFee })), /does not hold its fee to 100/)
  })

  it("takes the node's own fields, and no other that a wallet would send on", () => {
    assert.equal(check({ ...withdraw, name: 'withdraw', hash: null }).name, 'withdraw')
    const surrender = bsad.surrenderCall(registry, [first.id])
    refuses(() => check({ ...surrender, name: 'reorder' }), /is surrender, which is not the name/)
    for (const field of ['gasPrice', 'maxPriorityFeePerGas', 'input', 'authorizationList', 'chainId', 'a\nb'])
      refuses(() => check({ ...withdraw, [field]: '0x1' }), /has a field other than/, field)
  })

  it('is not built from an address in the place of a script, or an id that is not hex', () => {
    for (const script of [bsad.addressOf(instance.returnScript, 'regtest'), `0x${instance.returnScript}`])
      refuses(() => bsad.redeemCall(registry, 5000, script), /not hex/)
    refuses(() => bsad.withdrawCall(registry, ['z'.repeat(64)]), /not hex/)
  })

  it('does not take a mistyped limit for none', () => {
    const { maxFee, ...rest } = redemption
    const unlimited = bsad.redeemCall(registry, rest.amount, rest.script)
    refuses(() => check(unlimited, { redemption: { ...rest, maxfee: maxFee } }), /maxfee/)
  })

  it('refuses another contract, sender or function, ether, and stray bytes', () => {
    const cases = [
      [{ ...withdraw, to: from }, /not to the registry/],
      [{ ...withdraw, from: registry }, /not from the account/],
      [{ ...withdraw, value: '0x1' }, /takes ether/],
      [{ ...withdraw, data: `${withdraw.data}00` }, /not a plainly encoded call/],
      [{ ...withdraw, data: '0xa9059cbb' }, /not a plainly encoded call/],
      [governanceCalls.setOperator(registry, from), /is setOperator, which no node asks/],
    ] as const
    for (const [call, cause] of cases) refuses(() => check(call), cause)
  })
})

describe("a wallet's reading of a status", () => {
  it('refuses the empty answer of an address that is no registry', () => {
    refuses(() => bsad.decodeStatus('0x'), /not a status/)
    assert.equal(bsad.decodeStatus(`0x${'3'.padStart(64, '0')}`), 'Withdrawn')
  })
})
