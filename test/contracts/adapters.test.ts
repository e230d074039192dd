import assert from 'node:assert/strict'
import { readdirSync, readFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import {
  decodeFunctionResult,
  encodeAbiParameters,
  encodeDeployData,
  keccak256,
  maxUint256,
  pad,
  parseAbiParameters,
  toHex,
  zeroAddress,
} from 'viem'
import { privateKeyToAddress } from 'viem/accounts'
import { artifactOf, view } from '../../daemon/ethereum/deployment.ts'
import { simulate } from '../../daemon/ethereum/transact.ts'
import { governanceCalls, rebalanceCall, redeemCall } from '../../protocol/registry/calls.ts'
import { decodeEntry, readLog } from '../../protocol/registry/journal.ts'
import { reduceGovernance } from '../../protocol/registry/replay.ts'
import { compile, sourcesOf } from '../../scripts/solc.mjs'
import { activeDeposits, callOf, startRegistry } from '../support/registry.ts'
import { releasedFile } from '../support/release.ts'

const bitcoin = 100_000_000n
const allowance = 100n

/** Morpho Blue from its published source, and OpenZeppelin's ERC-4626. */
function compileVenues() {
  const morpho = '@morpho-org/morpho-blue/src'
  const sources = sourcesOf([
    `${morpho}/Morpho.sol`,
    ...['ERC20', 'Irm', 'Oracle'].map((name) => `${morpho}/mocks/${name}Mock.sol`),
  ])
  // Morpho pins solc 0.8.19. Lifting that pin is the only change.
  const main = sources[`${morpho}/Morpho.sol`]
  main.content = main.content.replace('pragma solidity 0.8.19;', 'pragma solidity ^0.8.19;')
  const vault = '@openzeppelin/contracts/token/ERC20/extensions/ERC4626.sol'
  const content = `import "${vault}"; contract Vault is ERC4626 { constructor(IERC20 a) ERC4626(a) ERC20("", "") {} }`
  const wanted = ['abi', 'evm.bytecode.object']
  const compiled = compile(
    { ...sources, ...sourcesOf([vault]), 'Vault.sol': { content } },
    Object.fromEntries(
      ['Morpho', 'ERC20Mock', 'IrmMock', 'OracleMock', 'Vault'].map((name) => [name, wanted]),
    ),
  )
  return (name) => ({ abi: compiled[name].abi, bytecode: `0x${compiled[name].evm.bytecode.object}` })
}

describe("the adapters, on the protocols' own contracts", () => {
  let chain, venue, token, dollar, governor, lender, aave, vault
  let depositors = 0

  /** A contract at an address: `read(name, ...args)` and `as(account)(name, ...args)`. */
  const at = (address, abi) => ({
    address,
    as:
      (account) =>
      (name, ...args) =>
        chain.contracts.send(account.privateKey, callOf(address, abi, name, ...args)),
    async read(functionName, ...args) {
      const data = await simulate(chain.contracts.execution, callOf(address, abi, functionName, ...args))
      return decodeFunctionResult({ abi, functionName, data }) as any
    },
  })
  const deploy = async ({ abi, bytecode }, ...args) =>
    at((await chain.contracts.govern({ data: encodeDeployData({ abi, bytecode, args }) })).created, abi)
  const imbalance = (account) =>
    view(chain.contracts.execution, chain.contracts.registry, 'imbalance', account.address)

  async function listAdapter(name, ...args) {
    const adapter = await deploy(artifactOf(name), ...args)
    await chain.contracts.govern(governanceCalls.addAdapter(chain.contracts.registry, adapter.address))
    return adapter
  }

  /** A depositor of one bitcoin who lets `spender` take it. */
  async function depositor(spender) {
    const privateKey = keccak256(toHex(`depositor ${depositors++}`))
    const account = { privateKey, address: privateKeyToAddress(privateKey).toLowerCase() }
    await chain.anvil.fund(account.address)
    await activeDeposits(chain.contracts, chain.operator, account, [Number(bitcoin)])
    await token.as(account)('approve', spender.address, maxUint256)
    return account
  }

  const redeem = (account, amount) =>
    chain.contracts.send(
      account.privateKey,
      redeemCall(chain.contracts.registry, Number(amount), `0014${'ab'.repeat(20)}`),
    )

  /** Replaces a listed adapter, through T3. */
  async function replace(adapter, replacement) {
    const { execution, registry, govern } = chain.contracts
    await govern(
      governanceCalls.queue(registry, {
        kind: 'replaceAdapter',
        adapter: adapter.address,
        replacement: replacement.address,
      }),
    )
    await chain.wait(30 * 86_400)
    await govern(governanceCalls.execute(registry, (await view(execution, registry, 'queued'))[0]!.id))
  }

  /** The TO finds its candidates this way. */
  async function assertNamedInLogs(adapter, receipt, account) {
    const source = (await adapter.read('source')).toLowerCase()
    const { logs } = await chain.anvil.rpc('eth_getTransactionReceipt', receipt.hash)
    assert.ok(logs.some(({ address, topics }) => address === source && topics.includes(pad(account.address))))
  }

  before(async () => {
    venue = compileVenues()
    chain = await startRegistry()
    ;({ governor } = chain)
    lender = chain.users.pop()
    token = at(chain.contracts.token, artifactOf('Token').abi)
    dollar = await deploy(venue('ERC20Mock'))
    await dollar.as(lender)('setBalance', lender.address, 10n ** 30n)
  })
  after(() => chain.anvil.process.stop())

  it('counts ERC-4626 shares, and rounding opens no imbalance', async () => {
    vault = await deploy(venue('Vault'), token.address)
    const adapter = await listAdapter('ERC4626Adapter', vault.address)
    const [early, alice] = [await depositor(vault), await depositor(vault)]
    await vault.as(early)('deposit', 3_000_001n, early.address)
    await token.as(early)('transfer', vault.address, 7_000_003n)
    assert.equal(await adapter.read('balanceOf', alice.address), 0n)

    await vault.as(alice)('deposit', bitcoin, alice.address)
    const shares = await vault.read('balanceOf', alice.address)
    assert.ok((await vault.read('convertToAssets', shares)) < bitcoin)
    assert.equal(await imbalance(alice), 0n)

    const receipt = await vault.as(alice)('transfer', early.address, shares / 2n)
    const kept = await vault.read('convertToAssets', shares - shares / 2n)
    assert.equal(await imbalance(alice), bitcoin - kept - allowance)
    await assertNamedInLogs(adapter, receipt, alice)

    const other = await deploy(venue('Vault'), dollar.address)
    await assert.rejects(listAdapter('ERC4626Adapter', other.address), /InvalidAdapter/)
    await assert.rejects(listAdapter('ERC4626Adapter', vault.address), /DuplicateAdapter/)
  })

  /** Morpho Blue with one market, in which a unit of collateral is worth `price` of the loan token. */
  async function deployMorpho(loan, collateral, price) {
    const morpho = await deploy(venue('Morpho'), governor.address)
    const [oracle, irm, lltv] = [
      await deploy(venue('OracleMock')),
      await deploy(venue('IrmMock')),
      8n * 10n ** 17n,
    ]
    const market = [loan.address, collateral.address, oracle.address, irm.address, lltv] as const
    const id = keccak256(
      encodeAbiParameters(parseAbiParameters('address, address, address, address, uint256'), market),
    )
    await assert.rejects(deploy(artifactOf('MorphoAdapter'), morpho.address, id), /refuses/)
    await morpho.as(governor)('enableIrm', irm.address)
    await morpho.as(governor)('enableLltv', lltv)
    await morpho.as(governor)('createMarket', market)
    await oracle.as(governor)('setPrice', price * 10n ** 36n)
    return { morpho, oracle, market, id }
  }

  it('counts Morpho Blue collateral, through a liquidation', async () => {
    const { morpho, oracle, market, id } = await deployMorpho(dollar, token, 1000n)
    await dollar.as(lender)('approve', morpho.address, maxUint256)
    await morpho.as(lender)('supply', market, 1000n * bitcoin, 0, lender.address, '0x')
    const adapter = await listAdapter('MorphoAdapter', morpho.address, id)

    const alice = await depositor(morpho)
    await morpho.as(alice)('supplyCollateral', market, bitcoin, alice.address, '0x')
    await morpho.as(alice)('borrow', market, 700n * bitcoin, 0, alice.address, alice.address)
    assert.equal(await adapter.read('balanceOf', alice.address), bitcoin)
    assert.equal(await imbalance(alice), 0n)

    await oracle.as(governor)('setPrice', 850n * 10n ** 36n)
    const receipt = await morpho.as(lender)('liquidate', market, alice.address, 30_000_000n, 0, '0x')
    assert.equal(await imbalance(alice), 30_000_000n)
    await assertNamedInLogs(adapter, receipt, alice)
  })

  it('subtracts debt in a Morpho Blue market that lends the token, to the satoshi of its books', async () => {
    const { morpho, market, id } = await deployMorpho(token, dollar, 1n)
    const adapter = await listAdapter('MorphoLoanAdapter', morpho.address, id)
    await replace(adapter, adapter)
    const [alice, saver] = [await depositor(morpho), await depositor(morpho)]
    await dollar.as(alice)('setBalance', alice.address, 10n * bitcoin)
    await dollar.as(alice)('approve', morpho.address, maxUint256)
    await morpho.as(alice)('supplyCollateral', market, 10n * bitcoin, alice.address, '0x')
    await morpho.as(saver)('supply', market, bitcoin, 0, saver.address, '0x')
    await morpho.as(alice)('supply', market, bitcoin / 5n, 0, alice.address, '0x')
    await morpho.as(alice)('borrow', market, bitcoin / 2n, 0, alice.address, alice.address)
    assert.deepEqual([await imbalance(alice), await imbalance(saver)], [0n, 0n])
    await redeem(alice, bitcoin / 2n)
    assert.equal(await imbalance(alice), bitcoin / 2n - allowance)

    await chain.wait(365 * 86_400)
    await morpho.as(alice)('accrueInterest', market)
    // She is the only debtor, so the market's whole debt is hers.
    const [, , owed] = await morpho.read('market', id)
    const [shares] = await morpho.read('position', id, alice.address)
    const net = await adapter.read('netBalanceOf', alice.address)
    const before = await token.read('balanceOf', alice.address)
    await morpho.as(alice)('withdraw', market, 0, shares, alice.address, alice.address)
    const supplied = (await token.read('balanceOf', alice.address)) - before
    assert.ok(owed > bitcoin / 2n && supplied > bitcoin / 5n)
    assert.equal(net, supplied + allowance - owed)
    assert.equal(await imbalance(saver), 0n)
  })

  it('nets a Morpho Blue market that lends the token against itself, in one adapter', async () => {
    const { morpho, market, id } = await deployMorpho(token, token, 1n)
    await assert.rejects(deploy(artifactOf('MorphoLoanAdapter'), morpho.address, id), /refuses/)
    await listAdapter('MorphoAdapter', morpho.address, id)
    const alice = await depositor(morpho)
    await morpho.as(alice)('supplyCollateral', market, bitcoin / 2n, alice.address, '0x')
    await morpho.as(alice)('supply', market, bitcoin / 2n, 0, alice.address, '0x')
    await morpho.as(alice)('borrow', market, bitcoin / 4n, 0, alice.address, alice.address)
    assert.equal(await imbalance(alice), 0n)
    await redeem(alice, bitcoin / 4n)
    assert.equal(await imbalance(alice), bitcoin / 4n - allowance)
  })

  /** Aave v3 from its published bytecode, with the token and the dollar listed. */
  async function deployAave() {
    const folder = 'node_modules/@aave/core-v3/artifacts/contracts'
    const files = readdirSync(folder, { recursive: true }) as string[]
    const artifact = (name) =>
      JSON.parse(readFileSync(join(folder, files.find((file) => basename(file) === `${name}.json`)!), 'utf8'))
    const libraries = {}
    async function linked(name, ...args) {
      let { abi, bytecode, linkReferences } = artifact(name)
      for (const [library, places] of Object.values<any>(linkReferences).flatMap(Object.entries)) {
        libraries[library] ??= (await linked(library)).address
        const at = 2 + 2 * places[0].start
        bytecode = bytecode.replaceAll(bytecode.slice(at, at + 40), libraries[library].slice(2))
      }
      return deploy({ abi, bytecode }, ...args)
    }
    const provider = await linked('PoolAddressesProvider', 'test', governor.address)
    const set = provider.as(governor)
    await set('setACLAdmin', governor.address)
    const [acl, oracle] = [await linked('ACLManager', provider.address), await linked('PriceOracle')]
    await acl.as(governor)('addPoolAdmin', governor.address)
    await set('setACLManager', acl.address)
    await set('setPriceOracle', oracle.address)
    await set('setPoolImpl', (await linked('Pool', provider.address)).address)
    await set('setPoolConfiguratorImpl', (await linked('PoolConfigurator')).address)
    await set('setPoolDataProvider', (await linked('AaveProtocolDataProvider', provider.address)).address)
    const pool = at(await provider.read('getPool'), artifact('Pool').abi)
    const configure = at(await provider.read('getPoolConfigurator'), artifact('PoolConfigurator').abi).as(
      governor,
    )
    const tokens: string[] = []
    for (const name of ['AToken', 'StableDebtToken', 'VariableDebtToken'])
      tokens.push((await linked(name, pool.address)).address)
    const rates = await linked('ZeroReserveInterestRateStrategy', provider.address)
    for (const [{ address }, price] of [
      [token, 1000n],
      [dollar, 1n],
    ]) {
      const names = ['a', 'a', 'v', 'v', 's', 's']
      await configure('initReserves', [
        [...tokens, 8, rates.address, address, governor.address, zeroAddress, ...names, '0x'],
      ])
      await configure('configureReserveAsCollateral', address, 7500, 8000, 10_500)
      await configure('setReserveBorrowing', address, true)
      await oracle.as(governor)('setAssetPrice', address, price * 10n ** 8n)
    }
    await configure('setReserveStableRateBorrowing', token.address, true)
    return { pool, oracle, receipt: (await pool.read('getReserveData', token.address)).aTokenAddress }
  }

  it("counts Aave v3's aTokens by the first release's adapter, through a liquidation", async () => {
    aave = await deployAave()
    const { pool, oracle } = aave
    const adapter = await deploy(artifactOf('AaveAdapter', await releasedFile('contracts')), aave.receipt)
    aave.released = adapter
    await chain.contracts.govern(governanceCalls.addAdapter(chain.contracts.registry, adapter.address))
    await dollar.as(lender)('approve', pool.address, maxUint256)
    await pool.as(lender)('supply', dollar.address, 1000n * bitcoin, lender.address, 0)

    const alice = await depositor(pool)
    assert.equal(await adapter.read('balanceOf', alice.address), 0n)
    await pool.as(alice)('supply', token.address, bitcoin, alice.address, 0)
    await pool.as(alice)('borrow', dollar.address, 700n * bitcoin, 2, 0, alice.address)
    assert.equal(await adapter.read('balanceOf', alice.address), bitcoin + allowance)
    assert.equal(await imbalance(alice), 0n)

    await oracle.as(governor)('setAssetPrice', token.address, 840n * 10n ** 8n)
    const receipt = await pool.as(lender)(
      'liquidationCall',
      token.address,
      dollar.address,
      alice.address,
      200n * bitcoin,
      false,
    )
    // 200 dollars at 840, and the bonus of 5%.
    assert.equal(await imbalance(alice), 24_999_999n - allowance)
    await assertNamedInLogs(adapter, receipt, alice)
    aave.liquidated = alice
  }).timeout(400_000)

  it('subtracts Aave v3 debt of both kinds, within the supply and beyond it', async () => {
    const { pool, receipt, released, liquidated } = aave
    const [looper, borrower] = [await depositor(pool), await depositor(pool)]
    await pool.as(looper)('supply', token.address, bitcoin, looper.address, 0)
    await pool.as(looper)('borrow', token.address, bitcoin / 2n, 2, 0, looper.address)
    await redeem(looper, bitcoin / 2n)
    assert.equal(await imbalance(looper), 0n)

    const adapter = await deploy(artifactOf('AaveAdapter'), receipt)
    await replace(released, adapter)
    assert.equal(await imbalance(looper), bitcoin / 2n - allowance)
    assert.equal(await imbalance(liquidated), 24_999_999n - allowance)

    // A fifth is supplied, and half is borrowed against dollars.
    await dollar.as(borrower)('setBalance', borrower.address, 1000n * bitcoin)
    await dollar.as(borrower)('approve', pool.address, maxUint256)
    await pool.as(borrower)('supply', dollar.address, 1000n * bitcoin, borrower.address, 0)
    await pool.as(borrower)('borrow', token.address, bitcoin / 10n, 1, 0, borrower.address)
    await pool.as(borrower)('supply', token.address, bitcoin / 5n, borrower.address, 0)
    await pool.as(borrower)('borrow', token.address, (4n * bitcoin) / 10n, 2, 0, borrower.address)
    assert.equal(await adapter.read('balanceOf', borrower.address), 0n)
    // Borrowed tokens that stay inside the perimeter leave it balanced.
    await token.as(borrower)('approve', vault.address, maxUint256)
    await vault.as(borrower)('deposit', bitcoin / 2n, borrower.address)
    assert.equal(await imbalance(borrower), 0n)
    await redeem(borrower, bitcoin / 4n)
    const short = await imbalance(borrower)
    assert.ok(short <= bitcoin / 4n && short >= bitcoin / 4n - 2n * allowance, `${short}`)
    await chain.operate(rebalanceCall(chain.contracts.registry, borrower.address))

    const logs = await chain.anvil.rpc('eth_getLogs', { address: chain.contracts.registry, fromBlock: '0x0' })
    const entries = logs.flatMap((log) => readLog(log) ?? []).map(decodeEntry)
    const { debtAdapters } = entries.reduce(
      (governance, entry) => reduceGovernance(governance, entry, 0),
      undefined,
    )
    assert.deepEqual([debtAdapters.length, debtAdapters[1]], [2, adapter.address])
  })
})
