import assert from 'node:assert/strict'
import { encodeAbiParameters, getContractAddress, keccak256, numberToHex } from 'viem/utils'
import { artifactOf } from '../../../../daemon/ethereum/deployment.ts'
import { deployMarket } from '../../../../devnet/market.ts'
import { RegistryCheck } from '../../../../plugins/depositor-watch/trust/registry-check.ts'
import { readInstance } from '../../../../protocol/covenant/instance.ts'
import { proveAccount, proveBlock } from '../../../../protocol/light-client/storage-proof.ts'
import { governanceCalls } from '../../../../protocol/registry/calls.ts'
import { decodeEntry, readLog } from '../../../../protocol/registry/journal.ts'
import { slots } from '../../../../protocol/registry/layout.ts'
import { effectsOf, reduceGovernance } from '../../../../protocol/registry/replay.ts'
import { activeDeposits, startRegistry, storageOf } from '../../../support/registry.ts'
import { releasedFile } from '../../../support/release.ts'

const word = (value) => numberToHex(BigInt(value), { size: 32 })
const hash = (...values) =>
  BigInt(
    keccak256(
      encodeAbiParameters(
        values.map(() => ({ type: 'uint256' })),
        values.map(BigInt),
      ),
    ),
  )
const member = (place) => slots.journal[0] + BigInt(place)
const implementationSlot = 0x360894a13ba1a3210667c828492db98dca3e2076cc3735a920a3ca505d382bbcn
const initializableSlot = 0xf0c57e16840df040f15088dc2f81fe391c3923bec73e23a9662efc9c229c6a00n
const pcr0 = 'a0'.repeat(48)
const t3 = 30 * 86_400
const spare = `0x${'77'.repeat(20)}`

for (const release of ['this release', 'the first release'])
  describe(`the depositor's check of a registry of ${release}`, () => {
    let chain
    let registry
    let instance
    let snapshot
    let accepted
    let requests
    let context
    const at = async (slot) => (await storageOf(chain.anvil, registry)([slot]))[0]
    const plant = async (slot, change) =>
      chain.anvil.rpc('anvil_setStorageAt', registry, word(slot), word(change(await at(slot))))
    const govern = (name, ...args) => chain.contracts.govern(governanceCalls[name](registry, ...args))
    const implementation = async () => numberToHex(await at(implementationSlot), { size: 20 })
    /** The same behaviour, under a hash that no release has. */
    async function alter(address, from = address) {
      const code = `${await chain.anvil.rpc('eth_getCode', from, 'latest')}00`
      await chain.anvil.rpc('anvil_setCode', address, code)
      return keccak256(code)
    }
    const deployImplementation = async () =>
      (await chain.contracts.govern({ data: artifactOf('Registry').bytecode })).created

    /** An index of the journal at a new block, as the daemon keeps one, with real proofs. */
    async function sync() {
      const { anvil, contracts } = chain
      await anvil.rpc('evm_mine')
      const head = await anvil.rpc('eth_getBlockByNumber', 'latest', false)
      const block = await proveBlock(contracts.execution, head.hash.slice(2))
      const [records, accounts] = [new Map(), new Map()]
      const ledger = {
        record: async (id) => records.get(id),
        account: async (account) => accounts.get(account) ?? { account, order: [], active: 0 },
      }
      let governance
      const logs = await anvil.rpc('eth_getLogs', { address: registry, fromBlock: '0x0' })
      for (const entry of logs.flatMap((log) => readLog(log) ?? []).map(decodeEntry)) {
        governance = reduceGovernance(governance, entry)
        const effects = await effectsOf(entry, ledger, 0)
        for (const record of effects.records) records.set(record.id, record)
        if (effects.account) accounts.set(effects.account.account, effects.account)
      }
      const provenAccount = (address, wanted) => {
        requests++
        return proveAccount(contracts.execution, block, address, wanted)
      }
      context = {
        settings: { registry, pollMs: 5000 },
        config: { accept_code_hashes: accepted.map((codeHash) => codeHash.slice(2)) },
        registry: {
          ...ledger,
          governance: () => governance,
          view: () => ({ finalized: block, consistent: true }),
        },
        ethereum: { provenAccount },
      }
      return { instances: [instance], records: [...records.values()], pcr0s: [pcr0] }
    }
    async function check() {
      const reliance = await sync()
      await new RegistryCheck(context).require(reliance)
    }
    /** It is refused by name, until its hash is accepted. */
    async function refusedUntilAccepted(role, address, codeHash) {
      await assert.rejects(
        check(),
        new RegExp(`accept_code_hashes.*: its ${role} ${address} has the code hash ${codeHash}$`),
      )
      accepted.push(codeHash)
      await check()
    }

    before(async () => {
      chain = await startRegistry(
        release === 'this release' ? {} : { artifacts: await releasedFile('contracts') },
      )
      const { contracts, operator, users } = chain
      registry = contracts.registry
      await deployMarket(contracts)
      await govern('setVersion', { pcr0, expiry: 2 ** 33 })
      await govern('queue', { kind: 'setT3', t3: 2 * t3 })
      instance = readInstance(
        (await activeDeposits(contracts, operator, users[0], [50_000, 60_000])).tweakData,
      )
    })
    after(() => chain?.anvil.process.stop())
    beforeEach(async () => {
      snapshot = await chain.anvil.rpc('evm_snapshot')
      accepted = []
      requests = 0
    })
    afterEach(() => chain.anvil.rpc('evm_revert', snapshot))

    it('passes as deployed, and asks for nothing twice at one block', async () => {
      const reliance = await sync()
      assert.equal(context.registry.governance().adapters.length, 1)
      const checker = new RegistryCheck(context)
      await checker.require(reliance)
      const first = requests
      await checker.require(reliance)
      assert.deepEqual([first > 0, requests], [true, first])
    })

    it('asks again for standing deposits only when the governance has changed', async () => {
      await sync()
      const standing = { ...context }
      const checker = new RegistryCheck(standing)
      const problem = async () => {
        await sync()
        Object.assign(standing, context)
        requests = 0
        return checker.standingProblem([instance])
      }
      assert.equal(await problem(), undefined)
      assert.deepEqual([await problem(), requests], [undefined, 0])
      await alter(spare, await implementation())
      await govern('queue', { kind: 'upgrade', implementation: spare })
      assert.match(await problem(), /queued implementation/)
    })

    for (const [role, addressOf] of Object.entries({
      proxy: () => registry,
      implementation,
      token: () => chain.contracts.token,
    }))
      it(`refuses another ${role}`, async () => {
        const address = await addressOf()
        await refusedUntilAccepted(role, address, await alter(address))
      })

    it('passes through an upgrade to this release, unless an earlier implementation is unknown', async () => {
      await govern('queue', { kind: 'upgrade', implementation: await deployImplementation() })
      await check()
      await chain.wait(t3)
      await govern('execute', 1)
      await check()
      const first = getContractAddress({ from: registry, nonce: 1n }).toLowerCase()
      await refusedUntilAccepted('earlier implementation', first, await alter(first))
    })

    it('refuses a queued upgrade to unknown code', async () => {
      const codeHash = await alter(spare, await implementation())
      await govern('queue', { kind: 'upgrade', implementation: spare })
      await refusedUntilAccepted('queued implementation', spare, codeHash)
    })

    it('takes any adapter that only adds, and refuses one that subtracts debt', async () => {
      const reliance = await sync()
      const governance = context.registry.governance()
      const [adapter] = governance.adapters
      const codeHash = await alter(adapter)
      await check()
      await plant(hash(adapter, member(15)), () => 1)
      await assert.rejects(check(), /journal says.*subtracts debt/)
      context.registry.governance = () => ({ ...governance, debtAdapters: [adapter] })
      const require = () => new RegistryCheck(context).require(reliance)
      await assert.rejects(
        require(),
        new RegExp(`debt-subtracting adapter ${adapter} has the code hash ${codeHash}`),
      )
      context.config.accept_code_hashes = [codeHash.slice(2)]
      await require()
    })

    const flip = (bit) => (value) => value ^ (1n << BigInt(bit))
    const accountSlot = () => hash(instance.account, member(11))
    const firstRecord = async () => (await sync()).records[0]
    const leftBehind = {
      'an initializer that can run again': [() => initializableSlot, () => 0, /initialized again/],
      'a short T3': [() => member(2), (value) => value - BigInt(t3 - 1), /T3 is 1 s/],
      'another token': [() => member(2), flip(96), /the token is/],
      'another operator': [() => member(3), flip(0), /the operator is/],
      'another governor': [() => member(4), flip(0), /the governor is/],
      'a hidden change': [() => member(9), () => 2, /queue holds other/],
      'a queue past its cap': [() => member(9), () => 2n ** 200n, /queue holds other/],
      'a change that matures early': [
        () => hash(member(9)),
        (value) => value - (1n << 40n),
        /queue holds other/,
      ],
      'a missing adapter': [() => member(13), () => 0, /adapters are others/],
      'another adapter': [() => hash(member(13)), flip(0), /adapters are others/],
      'a version that has expired': [() => slots.expiry(pcr0)[0], () => 1, /has another expiry/],
      'a debt in the account': [accountSlot, flip(40), /has other deposits/],
      'another deposit in its order': [() => hash(accountSlot() + 1n), flip(0), /has other deposits/],
      "an instance that is another account's": [
        () => hash(1, member(7)),
        flip(0),
        /not bound to the account/,
      ],
      'an instance that the next one overwrites': [() => member(4), flip(160), /not bound to the account/],
      'another resolution in a record': [
        async () => slots.record((await firstRecord()).id)[7],
        flip(0),
        /record .* differs/,
      ],
    }
    for (const [name, [slotOf, change, cause]] of Object.entries(leftBehind))
      it(`refuses known code over storage with ${name}`, async () => {
        await plant(await slotOf(), change)
        await assert.rejects(check(), cause)
      })

    it('blames no storage while the index is moving', async () => {
      await plant(member(13), () => 0)
      const reliance = await sync()
      let blocks = 0
      context.registry.view = () => ({ finalized: { hash: `${blocks++}` }, consistent: true })
      await assert.rejects(new RegistryCheck(context).require(reliance), { kind: 'unavailable' })
    })
  })
