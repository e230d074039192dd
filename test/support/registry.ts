import { privateKeyToAccount } from 'viem/accounts'
import { encodeFunctionData } from 'viem/utils'
import { startAnvil } from '../../devnet/anvil.ts'
import { deployContracts } from '../../devnet/contracts.ts'
import { sha256, toHex } from '../../protocol/bytes.ts'
import { depositIdOf } from '../../protocol/covenant/covenant.ts'
import { checkInstance, encodeInstance } from '../../protocol/covenant/instance.ts'
import { activateCall, registerCalls } from '../../protocol/registry/calls.ts'
import { registrationConsent } from '../../protocol/registry/consent.ts'
import { instanceFields } from './parties.ts'
import { scratch } from './scratch.ts'

let made = 0
const filler = () => toHex(sha256(Buffer.from(`filler ${made++}`)))
const signature = () => filler() + filler()

/** A deposit of a new outpoint whose five signatures are filler. The registry stores them without a look. */
export function fillerDeposit(amount) {
  const coin = { txid: filler(), vout: made % 7, amount }
  const signatures = ['unbond', 'resolveChallenge', 'resolveRebalance', 'challenge', 'rebalance']
  return {
    id: depositIdOf(coin),
    ...coin,
    ...Object.fromEntries(signatures.map((name) => [name, signature()])),
  }
}

export const signConsent = (account, typedData) =>
  privateKeyToAccount(account.privateKey).signTypedData(typedData)

/** A ceremony of an anvil account, with its consent, ready for `registerCalls`. */
export async function consented(contracts, account, deposits, instanceChanges = {}) {
  const { chainId, registry } = contracts
  const fields = instanceFields({ chainId, registry, account: account.address, ...instanceChanges })
  const ceremony = {
    tweakData: encodeInstance(checkInstance(fields)),
    deposits,
    birthHeight: 120,
    deadline: 2 ** 39,
  }
  return { ...ceremony, consent: await signConsent(account, registrationConsent(ceremony)) }
}

/** Registers and activates filler deposits of these amounts, and gives the ceremony. */
export async function activeDeposits(contracts, operator, account, amounts) {
  const ceremony = await consented(contracts, account, amounts.map(fillerDeposit))
  for (const call of registerCalls(ceremony)) await contracts.send(operator.privateKey, call)
  await contracts.send(operator.privateKey, activateCall(contracts.registry, ceremony.deposits))
  return ceremony
}

/** A new anvil with a registry on it. Stop it with `anvil.process.stop()`. */
export async function startRegistry(options: { artifacts?: string } = {}) {
  const anvil = await startAnvil({ directory: scratch() })
  const [governor, operator, ...users] = anvil.accounts
  const contracts = await deployContracts({
    url: anvil.url,
    governorKey: governor!.privateKey,
    operator: operator!.address,
    ...options,
  })
  const operate = (call) => contracts.send(operator!.privateKey, call)
  /** Lets this much of the chain's time pass. */
  const wait = async (seconds) => {
    await anvil.rpc('evm_increaseTime', seconds)
    await anvil.rpc('evm_mine')
  }
  return { anvil, contracts, governor, operator, users, operate, wait }
}

/** Reads a contract's storage at anvil's head. */
export const storageOf = (anvil, address) => (slots) =>
  Promise.all(
    slots.map(async (slot) =>
      BigInt(await anvil.rpc('eth_getStorageAt', address, `0x${slot.toString(16)}`, 'latest')),
    ),
  )

/** A call of any contract. */
export const callOf = (to, abi, functionName, ...args) => ({
  to,
  data: encodeFunctionData({ abi, functionName, args }),
})
